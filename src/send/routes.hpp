#pragma once

#include "net/io/http_interfaces.hpp"

namespace peersync::send {

/// Answers one request of a peer, in a database worker that is in no transaction. A refusal or a failure
/// becomes the answer; this throws only if the answer cannot be delivered.
void serve(const net::Request& request, net::Responder& responder);

} // namespace peersync::send
