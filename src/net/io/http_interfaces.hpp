// These interfaces are HTTP as the rest of the extension sees it. The network worker owns the sockets, and
// workers/ipc implements the interfaces over the local channel. Their calls block, honour cancel and
// shutdown, and throw Error.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace peersync::net {

// Besides GET and POST, a request's method can be one of these events in the life of a WebSocket.
constexpr std::string_view socket_opens = "OPEN";
constexpr std::string_view socket_message = "MESSAGE";
constexpr std::string_view socket_closes = "CLOSE";
/// The status that accepts `socket_opens`.
constexpr int switching_protocols = 101;

/// A peer's request that has arrived whole.
struct Request {
    std::string method;
    /// What follows `/sync/`, without the query: `api/status`.
    std::string route;
    std::string query;
    std::string body;
    /// The peer's address, after trusted proxies; IPv4 is never mapped into IPv6.
    std::string client_address;
    /// On a WebSocket: the `session_state` of the last answer.
    std::string session_state;
    /// What only a browser sends.
    struct Browser {
        std::string cookies;
        /// The header `Peersync-Proof`, which a page of another site cannot make a browser send.
        std::string proof;
        /// The browser itself speaks TLS, whether to us or to a trusted proxy.
        bool uses_tls = false;
    } browser = {};
    std::string user_agent = {};
};

struct ReplyHead {
    int status = 200;
    std::string content_type = "application/json";
    std::optional<std::chrono::seconds> retry_after = std::nullopt;
    /// On a WebSocket: the `session_state` of the next request. The peer does not see this.
    std::string session_state = {};
    /// Further headers, each as `Name: value`. They must hold none of a client's text.
    std::vector<std::string> headers = {};
};

/// Answers one request. Throws `connection_lost` once the peer has gone or stalled.
class Responder {
public:
    virtual ~Responder() = default;

    /// Sends the whole answer at once.
    virtual void reply(const ReplyHead& head, std::string_view body) = 0;

    /// These three send an answer in pieces. `write` waits while the peer is behind.
    virtual void begin(const ReplyHead& head) = 0;
    virtual void write(std::string_view bytes) = 0;
    virtual void end() = 0;

    /// Between begin and end: the next request to `route` belongs to this answer. Call this before the
    /// peer can know the route; follow_up() then waits for that request's body.
    virtual void expect_follow_up(std::string_view route) = 0;
    /// Calls `meanwhile` five times a second.
    virtual std::string follow_up(const std::function<void()>& meanwhile) = 0;
};

/// A request to a peer: a GET, or a POST if it has a JSON body.
struct Call {
    std::string url;
    std::optional<std::string> body;
    /// The pin of the peer's certificate. Without one, a CA must vouch for the peer.
    std::optional<std::string> pin;
    /// Makes the call over the WebSocket that the network worker keeps under this name. Without a body, it
    /// opens that at `url` and joins the channel of the URL's code. With `{"event", "payload"}`, it pushes
    /// that. The answer is the peer's frame, or 404 if there is no such socket.
    std::optional<std::string> socket = {};
};

/// A peer's answer as it arrives. Destroying it hangs up.
class Reply {
public:
    virtual ~Reply() = default;

    [[nodiscard]] virtual const ReplyHead& head() const = 0;
    /// The next bytes of the body, valid until the next call; empty at its end. Throws `connection_lost`.
    virtual std::string_view read() = 0;
};

class Client {
public:
    virtual ~Client() = default;

    /// Returns when the head has arrived, whatever its status. Throws `peer_unreachable`.
    virtual std::unique_ptr<Reply> fetch(const Call& call) = 0;
};

} // namespace peersync::net
