#pragma once

#include "net/io/address.hpp"
#include "net/io/descriptor.hpp"
#include "net/io/loop.hpp"

namespace peersync::net {

/// Hands over each connection that arrives at a listening socket.
class Acceptor {
public:
    Acceptor(Loop& loop, Descriptor listening, std::function<void(Descriptor)> on_connection);

private:
    void accept_one();

    Descriptor listening_;
    std::function<void(Descriptor)> on_connection_;
    Watch watch_;
    Timer retry_;
};

struct Endpoint {
    Address address;
    std::uint16_t port = 0;

    bool operator==(const Endpoint&) const = default;
};

/// The addresses that a host name stands for; `*` is every interface. Throws `invalid_argument`.
std::vector<Address> resolve_for_listening(const std::string& host);

/// Throws `invalid_argument`.
Descriptor listen_at(const Endpoint& endpoint);

/// Unset once the connection has been reset.
std::optional<Address> remote_address(const Descriptor& connection);

} // namespace peersync::net
