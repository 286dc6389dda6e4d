// These functions estimate how far a transfer is and how long it will take. A figure that cannot be known is
// left unset, never guessed.
#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace peersync::policy {

struct ProgressEstimate {
    std::optional<std::int64_t> rows_total;
    std::optional<std::int32_t> percent;
    std::optional<std::int64_t> rows_per_second;
    std::optional<std::chrono::seconds> time_left;
};

/// `expected` may be an estimate. Once more rows than that have arrived, the total is unknown.
ProgressEstimate estimate_progress(std::int64_t rows_done, std::optional<std::int64_t> expected,
                                   std::chrono::microseconds elapsed);

/// Returns a line such as "25% of 1000 rows, 50 rows/s, 15 s left".
std::string describe_estimate(std::int64_t rows_done, const ProgressEstimate& estimate);

} // namespace peersync::policy
