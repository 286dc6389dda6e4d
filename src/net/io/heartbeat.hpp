// Silence on a connection has two meanings: the other side is gone, or it is busy. A sender may be waiting
// for a worker or counting rows; a receiver may be building an index. Neither can say so on the connection
// itself.
//
// So each call carries a random id, and while it lasts the client asks, on the side, whether the server is
// still at work on it. The server's network worker answers 202 or 404 by itself. The question tells the
// server that the client is alive, and the answer tells the client the same.
#pragma once

#include <string_view>

namespace peersync::net::heartbeat {

constexpr std::string_view route = "api/heartbeat";
constexpr std::string_view call_header = "peersync-call";
/// Not 200, which some servers answer to any path.
constexpr int running_status = 202;

} // namespace peersync::net::heartbeat
