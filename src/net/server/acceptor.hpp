// This unit opens listening sockets, and hands over each connection that arrives at one. Accepting never
// blocks, and after running out of descriptors it pauses instead of spinning.
#pragma once

#include "net/io/address.hpp"
#include "net/io/descriptor.hpp"
#include "net/io/loop.hpp"

namespace peersync::net {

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

/// Returns the addresses that a host name stands for; `*` means every interface. Throws `invalid_argument` if
/// the name cannot be resolved.
std::vector<Address> resolve_for_listening(const std::string& host);

/// Throws `invalid_argument` if the endpoint cannot be listened at.
Descriptor listen_at(const Endpoint& endpoint);

/// Returns nothing once the connection has been reset.
std::optional<Address> remote_address(const Descriptor& connection);

} // namespace peersync::net
