// PhoenixKitSync's WebSocket carries the messages of a Phoenix channel, each the JSON array `[join_ref, ref,
// topic, event, payload]`. A parsed frame points into its text, which must outlive it.
#pragma once

#include "wire/common/json_text.hpp"

namespace peersync::wire {

constexpr std::string_view channel_route = "websocket";

struct PhoenixFrame {
    JsonText join_ref;
    JsonText ref;
    std::string topic;
    std::string event;
    JsonText payload;

    /// Throws `protocol_violation` if the text is not such an array.
    static PhoenixFrame parse(std::string_view text);
    [[nodiscard]] std::string text() const;
};

} // namespace peersync::wire
