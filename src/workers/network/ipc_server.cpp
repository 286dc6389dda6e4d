#include "workers/network/ipc_server.hpp"

#include "workers/ipc/client.hpp"
#include "workers/network/network_options.hpp"
#include "workers/pool/autonomous_write_task.hpp"

namespace peersync::workers {

IpcServer::IpcServer(net::Loop& loop, net::CurlMulti& curl, WebSocketPool& sockets, Dispatcher& dispatcher)
    : loop_{loop}, curl_{curl}, sockets_{sockets},
      dispatcher_{dispatcher}, acceptor_{loop, listen_for_channels(), [this](net::Descriptor connection) {
                                             admit(std::move(connection));
                                         }} {}

void IpcServer::admit(net::Descriptor connection) {
    enlarge_buffer(connection);
    const auto place =
        unassigned_.insert(unassigned_.end(), std::make_unique<IpcConnection>(loop_, std::move(connection)));
    const auto on_message = [this, place](const Message& first) {
        std::unique_ptr<IpcConnection> connection = std::move(*place);
        unassigned_.erase(place);
        hand_over(std::move(connection), first);
    };
    (*place)->report_to({.on_message = on_message, .on_closed = [this, place] { unassigned_.erase(place); }});
}

void IpcServer::hand_over(std::unique_ptr<IpcConnection> connection, const Message& first) {
    switch (first.kind) {
    case Kind::call: relay(std::move(connection), decode<net::Call>(first.payload)); break;
    case Kind::autonomous_write:
        dispatcher_.submit(std::make_unique<AutonomousWriteTask>(decode<AutonomousWrite>(first.payload),
                                                                 std::move(connection)));
        break;
    case Kind::hello:
        dispatcher_.attach_worker(decode<std::uint64_t>(first.payload), std::move(connection));
        break;
    case Kind::database_dropping: dispatcher_.drop_database(decode<DatabaseId>(first.payload)); break;
    default: break;
    }
}

void IpcServer::relay(std::unique_ptr<IpcConnection> backend, net::Call call) {
    if (call.socket) {
        sockets_.relay(std::move(backend), call);
        return;
    }
    const auto place = relays_.emplace(relays_.end());
    place->emplace(std::move(backend), [this, place] { relays_.erase(place); })
        .start(loop_, curl_, configured_client(), std::move(call));
}

} // namespace peersync::workers
