// PeerClient sends a receiver's requests to one peer. It adds the credentials, waits out the peer's rate
// limit, and turns every refusal into an Error that names the peer.
#pragma once

#include "receive/peer/peer.hpp"

namespace peersync::receive {

class PeerClient {
public:
    PeerClient(net::Client& client, PeerAccess access) : client_{client}, access_{std::move(access)} {}

    /// Returns the peer's answer to `status`, which is asked only once. Asking also finds out whether the
    /// peer's routes have a prefix.
    const wire::Json& status();
    /// False for a PhoenixKit site.
    bool is_peersync() { return !status()["stream_versions"].is_null(); }
    wire::Json post(std::string_view route, const wire::Json& body);
    /// Use this for an answer that holds rows, whose numbers wire::Json would round.
    std::string post_for_text(std::string_view route, const wire::Json& body);
    /// Makes a call over the WebSocket that is kept under this connection's credential; see
    /// net::Call::socket. Returns nothing if no such socket is open.
    std::optional<std::string> ask_over_socket(std::string_view query,
                                               const std::optional<std::string>& push);
    /// Returns once the peer has accepted; the caller reads the answer and counts its bytes.
    std::unique_ptr<net::Reply> open(std::string_view route, wire::Json body);

    /// Returns the peer's error, marked as coming from that peer.
    [[nodiscard]] Error attributed(Error error) const;

    void count_bytes(std::size_t bytes) { bytes_ += static_cast<std::int64_t>(bytes); }
    [[nodiscard]] std::int64_t bytes_transferred() const { return bytes_; }
    [[nodiscard]] const PeerAccess& access() const { return access_; }

private:
    wire::Json find_status();
    std::unique_ptr<net::Reply> send(std::string_view route, const std::optional<std::string>& body);
    std::string read_whole(net::Reply& reply, std::size_t max_bytes);
    wire::Json read_json(net::Reply& reply);
    Error refusal_in(net::Reply& reply);
    [[nodiscard]] Error not_a_site(int status) const;

    net::Client& client_;
    PeerAccess access_;
    wire::Json status_;
    std::string_view prefix_;
    std::int64_t bytes_ = 0;
};

} // namespace peersync::receive
