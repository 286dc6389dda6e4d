#pragma once

#include "net/http_session.hpp"
#include "workers/task.hpp"

namespace peersync::workers {

/// Has a peer's request served, and passes the answer on no faster than the peer takes it.
class RequestTask final : public Task {
public:
    RequestTask(DatabaseId database, net::Request request, std::unique_ptr<net::Answer> answer);

    void start(Link& worker) override;
    void take(const Message& message) override;
    void fail(const Error& error) override;

private:
    net::Request request_;
    std::unique_ptr<net::Answer> answer_;
    Link* worker_ = nullptr;
};

/// The same words whether the database or the extension is missing, so that strangers learn no names.
Error no_such_site();

} // namespace peersync::workers
