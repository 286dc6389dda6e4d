// What a session speaks: HTTP, and after an upgrade WebSocket. Either way the client makes requests, and gets
// one answer for each.
#pragma once

#include "net/server/http.hpp"

#include <chrono>
#include <functional>

namespace peersync::net {

class Protocol {
public:
    /// Bytes that the protocol answers with by itself, such as "100 Continue" or a pong.
    using ControlReply = std::string;

    virtual ~Protocol() = default;

    virtual void add(std::string_view bytes) = 0;
    /// The next request, once it is whole. Throws the refusal of a malformed one.
    virtual std::optional<HttpRequest> next_request(ControlReply& control_reply) = 0;
    [[nodiscard]] virtual std::size_t held_bytes() const = 0;

    // The bytes of an answer to the latest request.
    virtual std::string begin(const ReplyHead& head, std::optional<std::size_t> length) = 0;
    virtual void write(std::string_view bytes, const std::function<void(std::string_view)>& send) = 0;
    virtual std::string end() = 0;

    /// Drops what it holds, and has the connection close after the next answer.
    virtual void give_up() = 0;
    [[nodiscard]] virtual bool keeps_open() const = 0;
    /// What takes over, if the answer that has just ended was an upgrade.
    virtual std::unique_ptr<Protocol> successor() { return nullptr; }

    /// Set once a worker has let the client in. It may then be idle for so long, and gives way to nobody.
    [[nodiscard]] virtual std::optional<std::chrono::seconds> idle_allowance() const { return std::nullopt; }
    /// What to tell a worker when the connection has closed.
    [[nodiscard]] virtual std::optional<HttpRequest> close_request() const { return std::nullopt; }
};

std::unique_ptr<Protocol> new_http_protocol();

/// `upgrade` is the request that asked for it, and `unread` what the client has sent since.
std::unique_ptr<Protocol> new_websocket_protocol(HttpRequest upgrade, std::string session_state,
                                                 std::string_view unread);

} // namespace peersync::net
