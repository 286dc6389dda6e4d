#include "net/server/server.hpp"

#include "net/io/heartbeat.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>

namespace peersync::net {
namespace {

/// Keep-alives find a host that vanished while we had nothing to send it.
void tune(const Descriptor& connection) {
    connection.try_option(IPPROTO_TCP, TCP_NODELAY, 1);
    connection.try_option(SOL_SOCKET, SO_KEEPALIVE, 1);
    connection.try_option(IPPROTO_TCP, TCP_KEEPIDLE, 60);
    connection.try_option(IPPROTO_TCP, TCP_KEEPINTVL, 10);
}

} // namespace

Server::Server(Loop& loop, Handler handler) : loop_{loop}, handler_{std::move(handler)} {}

std::vector<std::string> Server::configure(ServerOptions options) {
    options_ = std::move(options);
    std::erase_if(listen_sockets_, [&](const ListenSocket& listen_socket) {
        return std::ranges::count(options_.endpoints, listen_socket.endpoint) == 0;
    });
    std::vector<std::string> failures;
    for (const Endpoint& endpoint : options_.endpoints) {
        try {
            open_listen_socket(endpoint);
        } catch (const Error& error) {
            failures.push_back(error.message);
        }
    }
    return failures;
}

std::vector<Endpoint> Server::endpoints() const {
    std::vector<Endpoint> endpoints;
    std::ranges::transform(listen_sockets_, std::back_inserter(endpoints), &ListenSocket::endpoint);
    return endpoints;
}

void Server::open_listen_socket(const Endpoint& endpoint) {
    if (std::ranges::count(listen_sockets_, endpoint, &ListenSocket::endpoint) == 0) {
        const auto on_connection = [this](Descriptor connection) { admit(std::move(connection)); };
        listen_sockets_.push_back(
            {endpoint, std::make_unique<Acceptor>(loop_, listen_at(endpoint), on_connection)});
    }
}

void Server::admit(Descriptor connection) {
    const std::optional<Address> address = remote_address(connection);
    if (address && make_room_for(*address)) {
        tune(connection);
        sessions_.emplace_back(loop_, static_cast<Host&>(*this), std::move(connection), *address,
                               options_.certificate);
    }
}

/// At a limit the socket that has been idle longest gives way, so that idle sockets lock nobody out.
bool Server::make_room_for(const Address& address) {
    const auto from_there =
        static_cast<std::size_t>(std::ranges::count(sessions_, address, &HttpSession::address));
    const bool address_full =
        from_there >= max_sockets_by_address && !options_.trusted_proxies.contain(address);
    if (!address_full && sessions_.size() < max_sockets) {
        return true;
    }
    const auto expendable_since = [&](const HttpSession& session) {
        const bool helps = !address_full || session.address() == address;
        return (helps ? session.expendable_since() : std::nullopt).value_or(Clock::time_point::max());
    };
    const auto oldest = std::ranges::min_element(sessions_, {}, expendable_since);
    if (expendable_since(*oldest) == Clock::time_point::max()) {
        return false;
    }
    sessions_.erase(oldest);
    return true;
}

bool Server::has_memory() const {
    std::size_t held = 0;
    for (const HttpSession& session : sessions_) {
        held += session.held_bytes();
    }
    return held <= max_held_bytes;
}

void Server::serve(HttpSession& session, HttpRequest request) {
    check_encryption(session);
    if (Target::parse(request.target).route == heartbeat::route) {
        answer_heartbeat(session, request.header(heartbeat::call_header));
        return;
    }
    pass_on(session.address(), session.is_encrypted(), std::move(request), std::make_unique<Answer>(session));
}

void Server::pass_on(const Address& socket_peer, bool is_encrypted, HttpRequest request,
                     std::unique_ptr<Answer> answer) {
    Target target = Target::parse(request.target);
    const Address client =
        client_behind(socket_peer, request.header("x-forwarded-for"), options_.trusted_proxies);
    const bool uses_tls =
        client == socket_peer ? is_encrypted : lowered(request.header("x-forwarded-proto")) == "https";
    handler_(std::move(target.database),
             {.method = std::move(request.method),
              .route = std::move(target.route),
              .query = std::move(target.query),
              .body = std::move(request.body),
              .client_address = text_of(client),
              .session_state = std::move(request.session_state),
              .browser = {request.header("cookie"), request.header("peersync-proof"), uses_tls},
              .user_agent = request.header("user-agent")},
             std::move(answer));
}

void Server::remove(HttpSession& session) {
    std::optional<HttpRequest> close_request = session.close_request();
    const Address address = session.address();
    // The session goes first, since the handler may throw.
    sessions_.remove_if([&](const HttpSession& other) { return &other == &session; });
    if (close_request) {
        pass_on(address, false, std::move(*close_request), std::make_unique<Answer>());
    }
}

void Server::check_encryption(const HttpSession& session) const {
    if (!session.is_encrypted() && options_.require_tls.value_or(!is_loopback(session.address()))) {
        throw Error{Reason::tls_required, "this site is served over TLS only"}.with_hint(
            "Use https:// in its URL.");
    }
}

void Server::answer_heartbeat(HttpSession& session, std::string_view call) {
    const bool running = std::ranges::any_of(
        sessions_, [&](HttpSession& other) { return &other != &session && other.take_heartbeat(call); });
    if (!running) {
        throw Error{Reason::transfer_not_found, "no such call is being answered"};
    }
    Answer{session}.whole({.status = heartbeat::running_status}, R"({"success":true})");
}

} // namespace peersync::net
