// These rules of the network depend on addresses alone: who a request's client is, and where a call may go.
// None of them resolves a name or opens a socket.
#pragma once

#include "base/address.hpp"

#include <string>
#include <vector>

struct sockaddr;

namespace peersync::net {

using policy::Address;

/// Unset for a socket that is not IP.
std::optional<Address> address_of(const sockaddr& socket_address);
std::string text_of(const Address& address);

bool is_loopback(const Address& address);
/// True for `0.0.0.0` and `::`.
bool is_wildcard(const Address& address);
/// True for `localhost` and for loopback addresses.
bool names_loopback(std::string_view host);

class AddressRanges {
public:
    /// Reads addresses and CIDR ranges, separated by commas. Throws `invalid_argument`.
    static AddressRanges parse(std::string_view list);

    [[nodiscard]] bool contain(const Address& address) const;

private:
    std::vector<policy::AddressRange> ranges_;
};

/// Who made a request: the nearest hop in X-Forwarded-For that is no trusted proxy. What lies beyond that hop
/// is the client's own claim.
Address client_behind(const Address& socket_peer, std::string_view forwarded_for,
                      const AddressRanges& proxies);

/// Throws `destination_refused` unless a call may go to this host, which is a name or an address. Call it for
/// the URL's host, and again for each address that we are about to connect to.
void check_destination(std::string_view host, bool tls, bool allow_plain_http);

} // namespace peersync::net
