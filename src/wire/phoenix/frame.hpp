#pragma once

#include "wire/common/json_text.hpp"

namespace peersync::wire {

constexpr std::string_view channel_route = "websocket";

/// A message of a Phoenix channel: `[join_ref, ref, topic, event, payload]`. It points into its text.
struct PhoenixFrame {
    JsonText join_ref;
    JsonText ref;
    std::string topic;
    std::string event;
    JsonText payload;

    /// Throws `protocol_violation`.
    static PhoenixFrame parse(std::string_view text);
    [[nodiscard]] std::string text() const;
};

} // namespace peersync::wire
