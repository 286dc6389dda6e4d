// These functions put the server's settings in the terms of net/, which sees no PostgreSQL. They read the
// settings anew at each call, so a reload holds from the next connection on.
#pragma once

#include "net/client/outbound.hpp"

namespace peersync::workers {

net::Timeouts configured_timeouts();
net::ClientOptions configured_client();

} // namespace peersync::workers
