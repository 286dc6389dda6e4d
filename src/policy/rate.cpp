#include "policy/rate.hpp"

#include "base/address.hpp"

#include <algorithm>
#include <functional>
#include <string>

namespace peersync::policy {
namespace {

constexpr std::chrono::microseconds minute = std::chrono::minutes{1};

/// Returns when past events are paid for. A time far more than a minute ahead means that the clock was set
/// back, and is disregarded.
Time end_of_debt(Time paid_until, Time now) {
    return paid_until > now + 2 * minute ? now : std::max(paid_until, now);
}

} // namespace

std::optional<std::chrono::seconds> Rate::wait(Time paid_until, Time now) const {
    const auto excess = after_event(paid_until, now) - (now + minute);
    if (excess <= std::chrono::microseconds::zero()) {
        return std::nullopt;
    }
    return std::chrono::ceil<std::chrono::seconds>(excess);
}

Time Rate::after_event(Time paid_until, Time now) const {
    return end_of_debt(paid_until, now) + minute / per_minute;
}

std::size_t Throttle::key_of(std::string_view scope, std::string_view address) {
    constexpr int ipv6_subnet_bits = 64;
    const Address whole = Address::parse(address).value_or(Address{});
    const Address network = whole.is_ipv4() ? whole : whole.prefix(ipv6_subnet_bits);
    std::string key{scope};
    key.append(network.bytes.begin(), network.bytes.end());
    return std::hash<std::string>{}(key);
}

std::optional<std::chrono::seconds> Throttle::wait(std::size_t key, Rate rate, Time now) const {
    return rate.wait(paid_until(key), now);
}

void Throttle::count(std::size_t key, Rate rate, Time now) {
    const Time after = rate.after_event(paid_until(key), now);
    for (const std::size_t slot : slots_of(key)) {
        paid_until_.at(slot) = std::max(end_of_debt(paid_until_.at(slot), now), after);
    }
}

std::array<std::size_t, 2> Throttle::slots_of(std::size_t key) {
    return {key % slot_count, key / slot_count % slot_count};
}

Time Throttle::paid_until(std::size_t key) const {
    const auto [one, other] = slots_of(key);
    return std::min(paid_until_.at(one), paid_until_.at(other));
}

} // namespace peersync::policy
