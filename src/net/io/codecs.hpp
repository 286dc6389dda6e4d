// The two codecs run Asio's TLS and Beast's WebSocket on bytes in memory.
//
// Neither sees a socket, so the same code serves an accepted socket, a connection of libcurl's and a fuzzer,
// and the socket's owner keeps the deadlines and the back-pressure. A codec works only during a call to it,
// and has handed all its output to its sink when that call returns.
#pragma once

#include "net/io/certificate.hpp"

#include <functional>
#include <string_view>

namespace peersync::net {

/// Takes bytes for the other end of the connection, and never blocks.
using Sink = std::function<void(std::string_view)>;

/// The server's end of TLS.
class TlsCodec {
public:
    /// Whether a client that sends these bytes first speaks TLS.
    static bool recognises(std::string_view first_bytes);

    TlsCodec(const TlsCertificate& certificate, Sink to_client);
    ~TlsCodec();

    /// The plain text that these bytes complete. Unset once the client has ended TLS or broken its rules.
    std::optional<std::string> decrypt(std::string_view bytes);
    void encrypt(std::string_view text);
    /// Tells the client that no more will be sent.
    void close();

private:
    struct State;
    std::unique_ptr<State> state_;
};

/// Either end of a WebSocket that carries text. It answers pings and a close by itself.
class WebSocketCodec {
public:
    /// Of the header Sec-WebSocket-Key.
    static constexpr std::size_t max_key_bytes = 24;

    WebSocketCodec(std::size_t max_message_bytes, Sink to_peer);
    ~WebSocketCodec();

    /// As a server: grants the upgrade that a client has asked for with this key.
    void accept(const std::string& key);
    /// As a client: asks for the upgrade. The head of the answer goes to take_upgrade().
    void ask_for_upgrade(const std::string& host, const std::string& target);
    void take_upgrade(std::string_view head);
    /// True from a granted upgrade until either end closes.
    [[nodiscard]] bool is_open() const;

    void add(std::string_view bytes);
    /// The next text message, once it is whole. Throws `protocol_violation` and `request_too_large`.
    std::optional<std::string> next();
    /// What has been added and not yet returned in a message.
    [[nodiscard]] std::size_t held_bytes() const;

    // These two do nothing unless the WebSocket is open.
    void send(std::string_view text);
    void close_after_failure();

private:
    struct State;
    std::unique_ptr<State> state_;
};

} // namespace peersync::net
