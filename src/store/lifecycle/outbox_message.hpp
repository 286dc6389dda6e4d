// This unit adds messages for peers to the outbox, the table peersync.notice. A message is a row, so it goes
// out only after the change that it reports has committed.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "wire/common/json.hpp"

#include <array>
#include <cstdint>

namespace peersync::store {

struct Connection;

enum class MessageKind { tell_status, tell_deletion, confirm_status, confirm_deletion };

constexpr auto keywords(MessageKind /*unused*/) {
    return std::array{"tell_status", "tell_deletion", "confirm_status", "confirm_deletion"};
}

/// Adds a message for the peer of a connection, which must have a site_url. Does nothing while sync is
/// disabled.
void post_message(MessageKind kind, const Connection& connection, wire::Json body = wire::Json::object());

/// A message that is due, as the call that the network worker is to make.
struct OutboxMessage {
    std::int64_t id = 0;
    net::Call call;
    /// Deleting a connection also closes the WebSocket that its code may have opened.
    std::optional<std::string> socket_to_close;
};

} // namespace peersync::store
