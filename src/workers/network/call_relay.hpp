// CallRelay makes a backend's call to a peer. It reads the answer hardly faster than the backend takes it, so
// the network worker never holds a table in memory.
#pragma once

#include "net/client/http_call.hpp"
#include "workers/ipc/connection.hpp"

namespace peersync::workers {

class CallRelay final : private net::HttpCall::Observer {
public:
    /// `on_hang_up` must destroy the relay. It is called when the backend has read everything or has given
    /// up.
    CallRelay(std::unique_ptr<IpcConnection> backend, net::Callback on_hang_up);

    void start(net::Loop& loop, net::CurlMulti& multi, const net::ClientOptions& options, net::Call call);

private:
    void on_head(const net::ReplyHead& head) override;
    void on_body(std::string_view bytes) override;
    [[nodiscard]] bool is_congested() const override;
    [[nodiscard]] bool has_room() const override;
    void on_end(const std::optional<Error>& failure) override;

    std::unique_ptr<IpcConnection> backend_;
    std::optional<net::HttpCall> call_;
};

} // namespace peersync::workers
