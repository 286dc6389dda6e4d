// The types in which rules are told the time. A rule never reads a clock itself, so a test can choose any
// moment.
#pragma once

#include <chrono>

namespace peersync::policy {

using Time = std::chrono::sys_time<std::chrono::microseconds>;

/// A time, and how far the clocks of a connection's time zone are ahead of UTC just then.
struct Moment {
    Time time;
    std::chrono::seconds utc_offset{};
};

} // namespace peersync::policy
