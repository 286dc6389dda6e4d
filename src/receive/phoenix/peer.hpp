// This Peer is a sender that speaks only PhoenixKitSync's protocol. It converts the JSON records to the
// batches of the row stream, so the rest of a pull is the same for either kind of sender.
#pragma once

#include "receive/peer/peer_client.hpp"

namespace peersync::receive {

std::unique_ptr<Peer> open_phoenix_peer(PeerClient client);

} // namespace peersync::receive
