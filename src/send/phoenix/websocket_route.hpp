// The WebSocket channel of PhoenixKitSync. The network worker has the socket, and hands each message to
// whichever database worker is free, together with what the last one asked it to remember.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_channel(const net::Request& request, Exchange& exchange);

} // namespace peersync::send
