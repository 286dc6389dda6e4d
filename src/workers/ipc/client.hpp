// IpcClient is the end of the local channel that backends and database workers hold. Its calls block, but
// honour cancel and shutdown. Sending throws `connection_lost` once the network worker has hung up.
#pragma once

#include "net/io/descriptor.hpp"
#include "pg/server/sleep.hpp"
#include "workers/ipc/message.hpp"

namespace peersync::workers {

class IpcClient {
public:
    /// Waits a moment for a network worker that is just starting. Throws `worker_unavailable`.
    static IpcClient open();
    /// Returns nothing if the network worker is not listening at this moment.
    static std::optional<IpcClient> try_open();

    void send(Kind kind, std::string_view payload = {});

    /// Returns nothing if the network worker has hung up. The payload is valid until the next call.
    std::optional<Message> receive(pg::Wait cause = pg::Wait::peer_data);

    /// Waits until the deadline, or until the network worker sends anything or hangs up.
    void wait_until(pg::Deadline deadline) const;

    [[nodiscard]] int descriptor() const { return socket_.number(); }

private:
    explicit IpcClient(net::Descriptor socket) : socket_{std::move(socket)} {}

    void send_bytes(std::string_view bytes) const;

    net::Descriptor socket_;
    MessageBuffer received_;
};

/// Opens the socket at which the network worker listens.
net::Descriptor listen_for_channels();

/// Enlarges a connection's send buffer, so that the two processes need not wait for each other at every
/// frame.
void enlarge_buffer(const net::Descriptor& connection);

} // namespace peersync::workers
