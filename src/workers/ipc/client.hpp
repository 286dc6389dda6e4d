#pragma once

#include "net/io/descriptor.hpp"
#include "pg/server/sleep.hpp"
#include "workers/ipc/message.hpp"

namespace peersync::workers {

/// The end of the local channel that backends and database workers hold. Its calls block, and honour cancel
/// and shutdown. They throw `connection_lost` once the network worker has hung up.
class IpcClient {
public:
    /// Waits a moment for a network worker that is just starting. Throws `worker_unavailable`.
    static IpcClient open();
    /// Unset unless the network worker is there now.
    static std::optional<IpcClient> try_open();

    void send(Kind kind, std::string_view payload = {});

    /// The payload is valid until the next call. Unset if the network worker has hung up.
    std::optional<Message> receive();

    /// Returns early if the network worker says anything or hangs up.
    void wait_until(pg::Deadline deadline) const;

    [[nodiscard]] int descriptor() const { return socket_.number(); }

private:
    explicit IpcClient(net::Descriptor socket) : socket_{std::move(socket)} {}

    void send_bytes(std::string_view bytes) const;

    net::Descriptor socket_;
    MessageBuffer received_;
};

/// The network worker's end: the socket that it listens at.
net::Descriptor listen_for_channels();

/// Lets a connection hold enough that neither process has to wait for the other at every frame.
void widen(const net::Descriptor& connection);

} // namespace peersync::workers
