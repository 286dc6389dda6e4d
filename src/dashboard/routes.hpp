// These routes serve the dashboard to a browser. Data is read and changed only for a session, as its role,
// and a change also takes a proof that only our own page can have read.
#pragma once

#include "net/io/http_interfaces.hpp"

namespace peersync::dashboard {

/// Returns false, without an answer, unless the request is for the dashboard and a link to that has been
/// made.
bool serve(const net::Request& request, net::Responder& responder);

} // namespace peersync::dashboard
