// Rules never read a clock: they are told the time.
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
