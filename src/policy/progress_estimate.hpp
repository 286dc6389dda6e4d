// How far a transfer is, and how long it will take.
#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace peersync::policy {

/// Each figure is unset while it cannot be known.
struct ProgressEstimate {
    std::optional<std::int64_t> rows_total;
    std::optional<std::int32_t> percent;
    std::optional<std::int64_t> rows_per_second;
    std::optional<std::chrono::seconds> time_left;
};

/// `expected` may be a guess. Once more rows than that have come, the total is unknown.
ProgressEstimate pace_of(std::int64_t rows_done, std::optional<std::int64_t> expected,
                         std::chrono::microseconds elapsed);

/// Such as "25% of 1000 rows, 50 rows/s, 15 s left".
std::string describe_estimate(std::int64_t rows_done, const ProgressEstimate& pace);

} // namespace peersync::policy
