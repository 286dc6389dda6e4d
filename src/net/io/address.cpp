#include "net/io/address.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>

namespace peersync::net {
namespace {

bool is_link_local(const Address& address) {
    // The last range is the first one as NAT64 writes it.
    static const auto link_local =
        AddressRanges::parse("169.254.0.0/16, fe80::/10, 64:ff9b::169.254.0.0/112");
    return link_local.contain(address);
}

/// Some proxies add the client's port.
std::optional<Address> forwarded_address(std::string_view hop) {
    if (hop.starts_with('[')) {
        return Address::parse(hop.substr(1, hop.find(']') - 1));
    }
    return Address::parse(std::ranges::count(hop, ':') == 1 ? hop.substr(0, hop.find(':')) : hop);
}

} // namespace

std::optional<Address> address_of(const sockaddr& socket_address) {
    const socklen_t length = socket_address.sa_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
    std::array<char, NI_MAXHOST> text{};
    if (getnameinfo(&socket_address, length, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST) != 0) {
        return std::nullopt;
    }
    return Address::parse(text.data());
}

std::string text_of(const Address& address) {
    std::array<char, INET6_ADDRSTRLEN> text{};
    return address.is_ipv4()
               ? inet_ntop(AF_INET, address.bytes.end() - sizeof(in_addr), text.data(), text.size())
               : inet_ntop(AF_INET6, address.bytes.data(), text.data(), text.size());
}

bool is_loopback(const Address& address) {
    static const auto loopback = AddressRanges::parse("127.0.0.0/8, ::1");
    return loopback.contain(address);
}

bool is_wildcard(const Address& address) {
    static const auto wildcards = AddressRanges::parse("0.0.0.0, ::");
    return wildcards.contain(address);
}

AddressRanges AddressRanges::parse(std::string_view list) {
    AddressRanges result;
    for (const std::string& entry : split(list, ',')) {
        const auto range = policy::AddressRange::parse(entry);
        if (!range) {
            throw Error{Reason::invalid_argument, "\"{}\" is no address or CIDR range", printable(entry)};
        }
        result.ranges_.push_back(*range);
    }
    return result;
}

bool AddressRanges::contain(const Address& address) const {
    return std::ranges::any_of(ranges_, [&](const auto& range) { return range.contains(address); });
}

Address client_behind(const Address& socket_peer, std::string_view forwarded_for,
                      const AddressRanges& proxies) {
    Address client = socket_peer;
    for (auto hops = split(forwarded_for, ','); !hops.empty() && proxies.contain(client); hops.pop_back()) {
        const auto hop = forwarded_address(hops.back());
        if (!hop) {
            break;
        }
        client = *hop;
    }
    return client;
}

bool names_loopback(std::string_view host) {
    const auto address = Address::parse(host);
    return address ? is_loopback(*address) : host == "localhost";
}

void check_destination(std::string_view host, bool tls, bool allow_plain_http) {
    if (const auto address = Address::parse(host); address && is_link_local(*address)) {
        throw Error{Reason::destination_refused, "the link-local address {} is never called",
                    text_of(*address)}
            .with_hint("Use an address of the peer that is routed.");
    }
    if (!tls && !allow_plain_http && !names_loopback(host)) {
        throw Error{Reason::destination_refused, "plain http to {} is not allowed", printable(host)}
            .with_detail("Credentials and rows would cross the network unencrypted.")
            .with_hint("Use https://, or set peersync.allow_plain_http = on if you trust that network.");
    }
}

} // namespace peersync::net
