// RequestTask has a database worker serve a peer's request. It reads the worker's answer no faster than the
// peer takes it, so the network worker never holds a table in memory.
#pragma once

#include "net/server/http_session.hpp"
#include "workers/pool/task.hpp"

#include <functional>
#include <map>

namespace peersync::workers {

/// A follow-up is a request that belongs to an answer which is still running. It goes to the worker that is
/// sending that answer, and so never waits for a free worker. Its route is a secret that only the answer's
/// reader knows, and works once.
class FollowUps {
public:
    void expect(const std::string& route, std::function<void(std::string_view body)> deliver) {
        expected_.emplace(route, std::move(deliver));
    }
    void forget(const std::string& route) { expected_.erase(route); }

    /// Delivers and answers the request. Returns false if no worker expects it.
    bool take(const net::Request& request, net::Answer& answer) {
        const auto expected = expected_.extract(request.route);
        if (expected) {
            expected.mapped()(request.body);
            answer.whole({}, R"({"success":true})");
        }
        return !expected.empty();
    }

private:
    std::map<std::string, std::function<void(std::string_view)>> expected_;
};

class RequestTask final : public Task {
public:
    RequestTask(DatabaseId database, net::Request request, std::unique_ptr<net::Answer> answer,
                FollowUps& follow_ups);
    RequestTask(const RequestTask&) = delete;
    RequestTask& operator=(const RequestTask&) = delete;
    ~RequestTask() override { follow_ups_.forget(expected_route_); }

    void start(IpcConnection& worker) override;
    void take(const Message& message) override;
    void fail(const Error& error) override;

private:
    net::Request request_;
    std::unique_ptr<net::Answer> answer_;
    FollowUps& follow_ups_;
    std::string expected_route_;
    /// The bytes that the worker has yet to send, if the answer's length is known.
    std::optional<std::int64_t> bytes_to_come_;
    IpcConnection* worker_ = nullptr;
};

/// The error is the same whether the database or the extension is missing, so that strangers learn no
/// database names.
Error no_such_site();

} // namespace peersync::workers
