// WebSocket frames (RFC 6455) without the sockets. Beast's own stream has to drive the socket itself, but
// ours are an upgraded session's on one side and libcurl's, with its proxies and guards, on the other.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace peersync::net::websocket {

enum class Opcode : std::uint8_t { continuation = 0, text = 1, binary = 2, close = 8, ping = 9, pong = 10 };

/// Clients mask what they send, and servers do not.
enum class Side { client, server };

struct Message {
    Opcode opcode;
    std::string payload;
};

/// Puts messages together from the bytes that one side sends.
class Reader {
public:
    Reader(Side sender, std::size_t max_message_bytes)
        : sender_{sender}, max_message_bytes_{max_message_bytes} {}

    void add(std::string_view bytes) { unread_ += bytes; }
    /// Throws `protocol_violation` and `request_too_large`.
    std::optional<Message> next();
    [[nodiscard]] std::size_t held_bytes() const;

private:
    struct Frame;
    std::optional<Frame> next_frame();

    Side sender_;
    std::size_t max_message_bytes_;
    std::string unread_;
    std::optional<Message> unfinished_;
};

std::string frame(Side sender, Opcode opcode, std::string_view payload);

/// What a server sends before a payload of this size.
std::string server_frame_header(Opcode opcode, std::size_t payload_bytes);

/// The header Sec-WebSocket-Accept for a Sec-WebSocket-Key.
std::string accept_key_for(std::string_view key);

} // namespace peersync::net::websocket
