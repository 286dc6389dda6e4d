#pragma once

#include "net/server/acceptor.hpp"
#include "workers/network/call_relay.hpp"
#include "workers/network/websocket_pool.hpp"
#include "workers/pool/dispatcher.hpp"

namespace peersync::workers {

/// Listens at the local channel, and hands each connection to whom its first message is for.
class IpcServer {
public:
    IpcServer(net::Loop& loop, net::CurlMulti& curl, WebSocketPool& sockets, Dispatcher& dispatcher);

private:
    void admit(net::Descriptor connection);
    void put_through(std::unique_ptr<IpcConnection> connection, const Message& first);
    void relay(std::unique_ptr<IpcConnection> backend, net::Call call);

    net::Loop& loop_;
    net::CurlMulti& curl_;
    WebSocketPool& sockets_;
    Dispatcher& dispatcher_;
    net::Acceptor acceptor_;
    std::list<std::unique_ptr<IpcConnection>> newcomers_;
    std::list<std::optional<CallRelay>> relays_;
};

} // namespace peersync::workers
