// This unit makes a Peer of a PostgreSQL server that has nothing installed. It needs only SELECT there and
// writes nothing, so the server may be a standby.
#pragma once

#include "receive/peer/peer.hpp"

namespace peersync::receive {

/// Returns once the server has let the role in.
std::unique_ptr<Peer> open_plain_peer(const PeerAccess& access);

} // namespace peersync::receive
