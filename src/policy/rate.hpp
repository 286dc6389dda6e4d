// These classes limit rates by the generic cell rate algorithm. Each event costs a fixed length of time, and
// the whole state is one timestamp: the moment at which all past events are paid for.
#pragma once

#include "base/clock.hpp"

#include <array>
#include <optional>
#include <string_view>

namespace peersync::policy {

/// Lets a burst of `per_minute` events through, and after that spaces them evenly at that rate.
struct Rate {
    int per_minute = 1;

    /// How long the next event has to wait, if at all.
    [[nodiscard]] std::optional<std::chrono::seconds> wait(Time paid_until, Time now) const;
    /// Returns the new value of `paid_until` after one more event.
    [[nodiscard]] Time after_event(Time paid_until, Time now) const;
};

/// Limits the rate of each address. The table's size is fixed, so that it can live in shared memory and no
/// flood of addresses evicts an entry. An address is counted in two slots and judged by the emptier, so it is
/// throttled for the sake of others only if both slots collide.
class Throttle {
public:
    /// All addresses of an IPv6 /64 count as one. `scope` keeps different kinds of events apart.
    static std::size_t key_of(std::string_view scope, std::string_view address);

    [[nodiscard]] std::optional<std::chrono::seconds> wait(std::size_t key, Rate rate, Time now) const;
    void count(std::size_t key, Rate rate, Time now);

private:
    static constexpr std::size_t slot_count = 4096;

    static std::array<std::size_t, 2> slots_of(std::size_t key);
    [[nodiscard]] Time paid_until(std::size_t key) const;

    std::array<Time, slot_count> paid_until_{};
};

} // namespace peersync::policy
