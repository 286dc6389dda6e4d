#include "base/address.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>
#include <string>

namespace peersync::policy {
namespace {

constexpr int address_bits = 128;
constexpr int mapping_bits = 96;
constexpr Address ipv4_mapping{{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff}};

} // namespace

std::optional<Address> Address::parse(std::string_view text) {
    Address address = ipv4_mapping;
    const bool read =
        text.find(':') == std::string_view::npos
            ? inet_pton(AF_INET, std::string{text}.c_str(), &address.bytes[mapping_bits / 8]) == 1
            : inet_pton(AF_INET6, std::string{text.substr(0, text.find('%'))}.c_str(),
                        address.bytes.data()) == 1;
    return read ? std::optional{address} : std::nullopt;
}

bool Address::is_ipv4() const {
    return prefix(mapping_bits) == ipv4_mapping;
}

Address Address::prefix(int bits) const {
    Address result = *this;
    for (std::uint8_t& byte : result.bytes) {
        byte &= static_cast<std::uint8_t>(0xff00U >> std::clamp(bits, 0, 8));
        bits -= 8;
    }
    return result;
}

std::optional<AddressRange> AddressRange::parse(std::string_view text) {
    const std::size_t slash = text.find('/');
    const std::optional<Address> address = Address::parse(text.substr(0, slash));
    if (!address) {
        return std::nullopt;
    }
    if (slash == std::string_view::npos) {
        return AddressRange{*address, address_bits};
    }
    const int implied_bits = text.find(':') == std::string_view::npos ? mapping_bits : 0;
    const char* end = text.data() + text.size();
    int bits = 0;
    const auto read = std::from_chars(text.data() + slash + 1, end, bits);
    if (read.ec != std::errc{} || read.ptr != end || bits < 0 || bits > address_bits - implied_bits) {
        return std::nullopt;
    }
    return AddressRange{*address, implied_bits + bits};
}

bool AddressRange::contains(const Address& address) const {
    return address.is_ipv4() == first_.is_ipv4() && address.prefix(bits_) == first_;
}

} // namespace peersync::policy
