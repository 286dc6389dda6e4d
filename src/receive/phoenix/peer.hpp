#pragma once

#include "receive/peer/peer_client.hpp"

namespace peersync::receive {

/// A sender that speaks only the protocol of PhoenixKitSync.
std::unique_ptr<Peer> open_phoenix_peer(PeerClient link);

} // namespace peersync::receive
