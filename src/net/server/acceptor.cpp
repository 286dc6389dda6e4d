#include "net/server/acceptor.hpp"

#include "base/error.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <cerrno>

namespace peersync::net {
namespace {

using Candidates = std::unique_ptr<addrinfo, void (*)(addrinfo*)>;

Candidates look_up(const std::string& host, std::uint16_t port) {
    addrinfo hints{};
    hints.ai_flags = AI_PASSIVE | AI_NUMERICSERV;
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* found = nullptr;
    const int failure =
        getaddrinfo(host == "*" ? nullptr : host.c_str(), std::to_string(port).c_str(), &hints, &found);
    if (failure != 0) {
        throw Error{Reason::invalid_argument, "could not resolve \"{}\": {}", host, gai_strerror(failure)};
    }
    return {found, freeaddrinfo};
}

} // namespace

Acceptor::Acceptor(Loop& loop, Descriptor listening, std::function<void(Descriptor)> on_connection)
    : listening_{std::move(listening)}, on_connection_{std::move(on_connection)},
      // An exception has closed the new connection on its way, so a failure leaves nothing to do.
      watch_{loop, listening_.number(), [this](Watch::Ready) { accept_one(); }, [](const Error&) {}},
      retry_{loop, [this] { watch_.want(Watch::Ready::to_read); }} {
    watch_.want(Watch::Ready::to_read);
}

void Acceptor::accept_one() {
    Descriptor connection{accept4(listening_.number(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)};
    if (connection) {
        on_connection_(std::move(connection));
    } else if (!would_block() && errno != ECONNABORTED) {
        // Out of descriptors or memory. The socket stays ready, so asking again at once would spin.
        watch_.want(Watch::Ready::to_read, false);
        retry_.start(std::chrono::milliseconds{100});
    }
}

std::vector<Address> resolve_for_listening(const std::string& host) {
    std::vector<Address> addresses;
    const Candidates candidates = look_up(host, 0);
    for (const addrinfo* candidate = candidates.get(); candidate != nullptr; candidate = candidate->ai_next) {
        if (const auto address = address_of(*candidate->ai_addr)) {
            addresses.push_back(*address);
        }
    }
    return addresses;
}

Descriptor listen_at(const Endpoint& endpoint) {
    const std::string host = text_of(endpoint.address);
    const Candidates place = look_up(host, endpoint.port);
    Descriptor listening{socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    if (listening) {
        listening.try_option(SOL_SOCKET, SO_REUSEADDR, 1);
        listening.try_option(IPPROTO_IPV6, IPV6_V6ONLY, 1);
    }
    if (!listening || bind(listening.number(), place->ai_addr, place->ai_addrlen) != 0 ||
        listen(listening.number(), SOMAXCONN) != 0) {
        throw Error{Reason::invalid_argument, "could not listen on {} port {}: {}", host, endpoint.port,
                    system_failure()};
    }
    return listening;
}

std::optional<Address> remote_address(const Descriptor& connection) {
    sockaddr_storage storage{};
    auto& address = reinterpret_cast<sockaddr&>(storage);
    socklen_t length = sizeof storage;
    return getpeername(connection.number(), &address, &length) == 0 ? address_of(address) : std::nullopt;
}

} // namespace peersync::net
