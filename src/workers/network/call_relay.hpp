#pragma once

#include "net/client/http_call.hpp"
#include "workers/ipc/connection.hpp"

namespace peersync::workers {

/// Makes a backend's call, and passes the answer on no faster than the backend takes it.
class CallRelay final : private net::HttpCall::Observer {
public:
    /// `on_hang_up` is to destroy the relay: the backend has read all, or has given up.
    CallRelay(std::unique_ptr<IpcConnection> backend, net::Callback on_hang_up);

    void start(net::Loop& loop, net::CurlMulti& multi, const net::ClientOptions& options, net::Call call);

private:
    void on_head(const net::ReplyHead& head) override;
    void on_body(std::string_view bytes) override;
    [[nodiscard]] bool is_congested() const override;
    void on_end(const std::optional<Error>& failure) override;

    std::unique_ptr<IpcConnection> backend_;
    std::optional<net::HttpCall> call_;
};

} // namespace peersync::workers
