#pragma once

#include "workers/pool/follow_ups.hpp"
#include "workers/pool/task.hpp"

namespace peersync::workers {

/// Has a peer's request served, and passes the answer on no faster than the peer takes it.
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
    /// Of an answer whose length is known.
    std::optional<std::int64_t> bytes_to_come_;
    IpcConnection* worker_ = nullptr;
};

/// The same words whether the database or the extension is missing, so that strangers learn no names.
Error no_such_site();

} // namespace peersync::workers
