// IP addresses and ranges of them. An IPv4 address is stored in its form mapped into IPv6, so the two
// spellings always compare equal.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace peersync::policy {

struct Address {
    /// Ignores the zone of an IPv6 address, as in `fe80::1%eth0`.
    static std::optional<Address> parse(std::string_view text);

    [[nodiscard]] bool is_ipv4() const;
    /// Returns the address with all but the first `bits` of its 128 bits cleared.
    [[nodiscard]] Address prefix(int bits) const;

    bool operator==(const Address&) const = default;

    std::array<std::uint8_t, 16> bytes{};
};

class AddressRange {
public:
    /// Reads `10.0.0.0/8`, `2001:db8::/32` or one address.
    static std::optional<AddressRange> parse(std::string_view text);

    /// A range of one family holds no address of the other, not even `::/0`.
    [[nodiscard]] bool contains(const Address& address) const;

private:
    AddressRange(const Address& any_member, int bits) : first_{any_member.prefix(bits)}, bits_{bits} {}

    Address first_;
    int bits_;
};

} // namespace peersync::policy
