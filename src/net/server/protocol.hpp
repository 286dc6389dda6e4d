// A Protocol is what a session speaks: HTTP, and after an upgrade WebSocket. Either way the client makes
// requests, and gets one answer for each. A protocol sees no socket: it is given the client's bytes, and
// writes to a sink.
#pragma once

#include "net/io/codecs.hpp"
#include "net/server/http.hpp"

#include <chrono>

namespace peersync::net {

class Protocol {
public:
    virtual ~Protocol() = default;

    virtual void add(std::string_view bytes) = 0;
    /// The next request, once it is whole. Throws the refusal of a malformed one. On the way the protocol may
    /// answer by itself, with "100 Continue" or a pong.
    virtual std::optional<HttpRequest> next_request() = 0;
    [[nodiscard]] virtual std::size_t held_bytes() const = 0;

    // These three write the answer to the latest request.
    virtual void begin(const ReplyHead& head, std::optional<std::size_t> length) = 0;
    virtual void write(std::string_view bytes) = 0;
    virtual void end() = 0;

    /// Reads no more requests, and has the connection close after the next answer.
    virtual void give_up() = 0;
    [[nodiscard]] virtual bool keeps_open() const = 0;
    /// The protocol that takes over, if the answer that has just ended was an upgrade.
    virtual std::unique_ptr<Protocol> successor() { return nullptr; }

    /// Set once a worker has let the client in. The client may then be idle for this long, and is never
    /// closed to make room for another.
    [[nodiscard]] virtual std::optional<std::chrono::seconds> idle_allowance() const { return std::nullopt; }
    /// What to tell a worker when the connection has closed.
    [[nodiscard]] virtual std::optional<HttpRequest> close_request() const { return std::nullopt; }
};

std::unique_ptr<Protocol> new_http_protocol(Sink to_client);

} // namespace peersync::net
