// The Server takes peers' connections, and passes on a request only once it has arrived whole. All
// connections together stay within the limits of net/io/limits.hpp.
#pragma once

#include "net/server/acceptor.hpp"
#include "net/server/http_session.hpp"

#include <list>

namespace peersync::net {

struct ServerOptions {
    std::vector<Endpoint> endpoints;
    /// Unset where nobody is to be served over TLS.
    std::optional<TlsCertificate> certificate;
    /// Whether clients must use TLS. If unset, all but those on loopback must.
    std::optional<bool> require_tls;
    AddressRanges trusted_proxies;
    Timeouts timeouts;
};

class Server final : private HttpSession::Host {
public:
    /// The database is unset if the URL names none.
    using Handler =
        std::function<void(std::optional<std::string> database, Request, std::unique_ptr<Answer>)>;

    Server(Loop& loop, Handler handler);

    /// Leaves open connections alone. Returns a message for each endpoint at which it could not listen.
    std::vector<std::string> configure(ServerOptions options);

    /// The endpoints at which the server is listening.
    [[nodiscard]] std::vector<Endpoint> endpoints() const;

private:
    struct ListenSocket {
        Endpoint endpoint;
        std::unique_ptr<Acceptor> acceptor;
    };

    [[nodiscard]] const Timeouts& timeouts() const override { return options_.timeouts; }
    [[nodiscard]] bool has_memory() const override;
    void serve(HttpSession& session, HttpRequest request) override;
    void remove(HttpSession& session) override;

    void pass_on(const Address& socket_peer, bool is_encrypted, HttpRequest request,
                 std::unique_ptr<Answer> answer);
    void open_listen_socket(const Endpoint& endpoint);
    void admit(Descriptor connection);
    bool make_room_for(const Address& address);
    void check_encryption(const HttpSession& session) const;
    void answer_heartbeat(HttpSession& session, std::string_view call);

    Loop& loop_;
    Handler handler_;
    ServerOptions options_;
    std::vector<ListenSocket> listen_sockets_;
    std::list<HttpSession> sessions_;
};

} // namespace peersync::net
