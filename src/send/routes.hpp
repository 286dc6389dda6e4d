// This is the sender's entry point: it chooses the route for a peer's request. A refusal or a failure always
// becomes the answer, so nothing is thrown unless the answer cannot be delivered.
#pragma once

#include "net/io/http_interfaces.hpp"

namespace peersync::send {

/// Call this in a database worker, outside any transaction.
void serve(const net::Request& request, net::Responder& responder);

} // namespace peersync::send
