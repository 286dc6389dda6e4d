#include "policy/progress_estimate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace peersync::policy {
namespace {

using std::chrono::seconds;

/// A peer may claim any number of rows.
constexpr double longest_forecast_seconds = 365.0 * 24 * 3600;

std::string roughly(seconds time) {
    return time < seconds{120}
               ? fmt::format("{} s", time.count())
               : fmt::format("{} min", std::chrono::round<std::chrono::minutes>(time).count());
}

} // namespace

ProgressEstimate estimate_progress(std::int64_t rows_done, std::optional<std::int64_t> expected,
                                   std::chrono::microseconds elapsed) {
    ProgressEstimate estimate;
    const auto done = static_cast<double>(rows_done);
    if (expected > 0 && expected >= rows_done) {
        estimate.rows_total = expected;
        estimate.percent = static_cast<std::int32_t>(100 * done / static_cast<double>(*expected));
    }
    if (rows_done > 0 && elapsed.count() > 0) {
        const double rate = done / std::chrono::duration<double>{elapsed}.count();
        estimate.rows_per_second = std::llround(rate);
        if (estimate.rows_total) {
            const double left = static_cast<double>(*estimate.rows_total - rows_done) / rate;
            estimate.time_left = seconds{std::llround(std::ceil(std::min(left, longest_forecast_seconds)))};
        }
    }
    return estimate;
}

std::string describe_estimate(std::int64_t rows_done, const ProgressEstimate& estimate) {
    std::string text = estimate.percent && estimate.rows_total
                           ? fmt::format("{}% of {} rows", *estimate.percent, *estimate.rows_total)
                           : fmt::format("{} rows", rows_done);
    if (estimate.rows_per_second) {
        text += fmt::format(", {} rows/s", *estimate.rows_per_second);
    }
    if (estimate.time_left) {
        text += fmt::format(", {} left", roughly(*estimate.time_left));
    }
    return text;
}

} // namespace peersync::policy
