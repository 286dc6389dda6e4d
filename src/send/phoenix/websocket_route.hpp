// This unit answers the messages of PhoenixKitSync's WebSocket. The network worker has the socket, and hands
// each message to whichever database worker is free, so all state between messages travels with the request.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_channel(const net::Request& request, Exchange& exchange);

} // namespace peersync::send
