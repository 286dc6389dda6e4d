#pragma once

#include "net/io/http_interfaces.hpp"

#include <cstdint>

namespace peersync::store {

/// A row of peersync.notice, as the call that the network worker is to make.
struct OutboxMessage {
    std::int64_t id = 0;
    net::Call call;
    /// A connection that is deleted takes along the WebSocket that its code may have opened.
    std::optional<std::string> socket_to_close;
};

} // namespace peersync::store
