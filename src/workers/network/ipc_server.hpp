// IpcServer listens at the local channel. A connection's first message alone decides who takes it over: a
// call relay, the WebSocket pool or the dispatcher.
#pragma once

#include "net/server/acceptor.hpp"
#include "workers/network/call_relay.hpp"
#include "workers/network/websocket_pool.hpp"
#include "workers/pool/dispatcher.hpp"

namespace peersync::workers {

class IpcServer {
public:
    IpcServer(net::Loop& loop, net::CurlMulti& curl, WebSocketPool& sockets, Dispatcher& dispatcher);

private:
    void admit(net::Descriptor connection);
    void hand_over(std::unique_ptr<IpcConnection> connection, const Message& first);
    void relay(std::unique_ptr<IpcConnection> backend, net::Call call);

    net::Loop& loop_;
    net::CurlMulti& curl_;
    WebSocketPool& sockets_;
    Dispatcher& dispatcher_;
    net::Acceptor acceptor_;
    std::list<std::unique_ptr<IpcConnection>> unassigned_;
    std::list<std::optional<CallRelay>> relays_;
};

} // namespace peersync::workers
