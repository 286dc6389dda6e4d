// This unit chooses the protocol in which a sender is spoken to. Nothing above this file knows which one it
// is.
#pragma once

#include "receive/peer/peer.hpp"

namespace peersync::receive {

std::unique_ptr<Peer> open_peer(net::Client& client, const PeerAccess& access);

} // namespace peersync::receive
