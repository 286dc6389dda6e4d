#include "policy/rate.hpp"

#include "policy/address.hpp"

#include <algorithm>
#include <functional>
#include <string>

namespace peersync::policy {
namespace {

constexpr std::chrono::microseconds minute = std::chrono::minutes{1};

} // namespace

std::optional<std::chrono::seconds> Rate::wait(Time paid_until, Time now) const {
    const auto excess = after_event(paid_until, now) - (now + minute);
    if (excess <= excess.zero()) {
        return std::nullopt;
    }
    return std::chrono::ceil<std::chrono::seconds>(excess);
}

Time Rate::after_event(Time paid_until, Time now) const {
    // A debt far beyond a minute means that the clock was set back, and is forgiven.
    return (paid_until > now + 2 * minute ? now : std::max(paid_until, now)) + minute / per_minute;
}

std::size_t Throttle::slot_of(std::string_view scope, std::string_view address) {
    constexpr int ipv6_subnet_bits = 64;
    const Address whole = Address::parse(address).value_or(Address{});
    const Address guesser = whole.is_ipv4() ? whole : whole.prefix(ipv6_subnet_bits);
    std::string key{scope};
    key.append(guesser.bytes.begin(), guesser.bytes.end());
    return std::hash<std::string>{}(key) % slot_count;
}

std::optional<std::chrono::seconds> Throttle::wait(std::size_t slot, Time now) const {
    return allowed_failures.wait(paid_until_.at(slot), now);
}

void Throttle::note_failure(std::size_t slot, Time now) {
    paid_until_.at(slot) = allowed_failures.after_event(paid_until_.at(slot), now);
}

} // namespace peersync::policy
