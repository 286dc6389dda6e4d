#include "policy/progress_estimate.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using namespace std::chrono_literals;

std::string told(std::int64_t done, std::optional<std::int64_t> expected, std::chrono::microseconds elapsed) {
    return describe_estimate(done, estimate_progress(done, expected, elapsed));
}

TEST(ProgressEstimate, HasPercentRateAndTimeLeft) {
    EXPECT_EQ(told(250, 1000, 5s), "25% of 1000 rows, 50 rows/s, 15 s left");
    EXPECT_EQ(told(100, 10'000, 10s), "1% of 10000 rows, 10 rows/s, 16 min left");
    EXPECT_EQ(told(999, 1000, 1s), "99% of 1000 rows, 999 rows/s, 1 s left");
}

TEST(ProgressEstimate, LeavesOutWhatIsNotKnown) {
    EXPECT_EQ(told(0, 1000, 5s), "0% of 1000 rows");
    EXPECT_EQ(told(250, std::nullopt, 5s), "250 rows, 50 rows/s");
    EXPECT_EQ(told(250, 100, 5s), "250 rows, 50 rows/s");
    EXPECT_EQ(told(0, 0, 0s), "0 rows");
}

TEST(ProgressEstimate, SurvivesAnAbsurdGuess) {
    EXPECT_EQ(estimate_progress(1, INT64_MAX, 1h).time_left, std::chrono::days{365});
}

} // namespace
} // namespace peersync::policy
