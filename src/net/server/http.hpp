// This file reads and writes HTTP/1.1 as a server does, without the sockets. Beast parses, behind this
// header. No request that comes out is larger than net/io/limits.hpp allows, however its bytes were cut.
#pragma once

#include "base/error.hpp"
#include "net/io/http_interfaces.hpp"

#include <vector>

namespace peersync::net {

struct HttpRequest {
    std::string method;
    std::string target;
    /// Names are in lower case. The fields of a trailer are never among them.
    std::vector<std::pair<std::string, std::string>> headers;
    std::string body;
    /// The client speaks HTTP/1.1, and has not asked to close the connection.
    bool keep_alive = false;
    bool reads_chunks = false;
    /// See Request::session_state.
    std::string session_state = {};

    /// Empty if absent; the values of a repeated header, joined by commas.
    [[nodiscard]] std::string header(std::string_view name) const;
};

/// Puts one request after another together from the bytes of a connection.
class RequestReader {
public:
    RequestReader();
    ~RequestReader();

    void add(std::string_view bytes) { unread_ += bytes; }
    /// Starts afresh, and returns the bytes that have not been parsed.
    std::string take_unread();

    /// The next request, once it is whole. Throws `protocol_violation` and `request_too_large`.
    std::optional<HttpRequest> next();

    /// True, once, when the client waits for "100 Continue" before it sends the body.
    bool take_wish_to_continue();

    /// What has been added and not yet returned in a request.
    [[nodiscard]] std::size_t held_bytes() const;

private:
    struct Parser;

    std::unique_ptr<Parser> parser_;
    std::string unread_;
};

/// How the client will find the end of a reply's body.
struct Framing {
    /// If unset, the body ends with its last chunk, or else when the connection closes.
    std::optional<std::size_t> length;
    bool chunked = false;
    bool keep_alive = false;
};

std::string head_text(const ReplyHead& head, const Framing& framing);

/// The parts of `[/<database>][/phoenix_kit]/sync/<route>[?<query>]`. A scheme and a host in front are
/// ignored.
struct Target {
    std::optional<std::string> database;
    std::string route;
    std::string query;

    /// Throws `unknown_route` for a path of another shape.
    static Target parse(std::string_view text);
};

/// An answer that is a refusal.
struct Failure {
    explicit Failure(const Error& error);

    ReplyHead head;
    std::string body;
};

} // namespace peersync::net
