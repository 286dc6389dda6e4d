#include "workers/network/network_options.hpp"

#include "pg/server/settings.hpp"

namespace peersync::workers {

namespace settings = pg::settings;

net::Timeouts configured_timeouts() {
    return {.connect = settings::connect_timeout(),
            .stall = settings::stall_timeout(),
            .max_pause = settings::max_pause()};
}

net::ClientOptions configured_client() {
    return {.ca_file = settings::ca_file(),
            .allow_plain_http = settings::allow_plain_http(),
            .timeouts = configured_timeouts()};
}

} // namespace peersync::workers
