// The server's settings, in the terms of net/.
#pragma once

#include "net/client/outbound.hpp"

namespace peersync::workers {

net::Timeouts configured_timeouts();
net::ClientOptions configured_client();

} // namespace peersync::workers
