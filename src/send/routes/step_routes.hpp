// These functions serve the requests that only a job in steps makes. Each passes the gate first.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_hold(Exchange& exchange);
void serve_cuts(Exchange& exchange);
/// Nothing leaves by this route, so a connection that may not pull any more can still end its download.
void serve_release(Exchange& exchange);

} // namespace peersync::send
