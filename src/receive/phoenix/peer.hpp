#pragma once

#include "receive/peer/peer_client.hpp"

namespace peersync::receive {

/// A sender that speaks only the protocol of PhoenixKitSync.
std::unique_ptr<Peer> open_kit_peer(PeerLink link);

} // namespace peersync::receive
