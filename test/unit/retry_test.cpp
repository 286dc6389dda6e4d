#include "policy/retry.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using namespace std::chrono_literals;

constexpr RetryRules rules{.max_attempts = 100, .first_pause = 1s};

Error error_for(Reason reason) {
    return Error{reason, "it went wrong"};
}

TEST(Retry, OnlyTransientFaultsAreTriedAgain) {
    for (const Reason reason : {Reason::peer_unreachable, Reason::rate_limited, Reason::sync_disabled}) {
        EXPECT_EQ(pause_before_retry(error_for(reason), {.failures = 1}, rules), 1s);
    }
    for (const Reason reason : {Reason::connection_not_active, Reason::constraint_violation,
                                Reason::approval_denied, Reason::download_limit_reached, Reason::cancelled}) {
        EXPECT_EQ(pause_before_retry(error_for(reason), {}, rules), std::nullopt);
    }
    Error deadlock;
    deadlock.sqlstate = "40P01";
    EXPECT_EQ(fault_of(deadlock), Fault::transient);
}

TEST(Retry, PausesDoubleUpToAnHourAndThenEnd) {
    const Error down = error_for(Reason::peer_unreachable);
    EXPECT_EQ(pause_before_retry(down, {.failures = 4}, rules), 8s);
    EXPECT_EQ(pause_before_retry(down, {.failures = 99}, rules), 1h);
    EXPECT_EQ(pause_before_retry(down, {.failures = 100}, rules), std::nullopt);
}

TEST(Retry, APeerCanAskForALongerPause) {
    Error busy = error_for(Reason::rate_limited);
    busy.retry_after = 90s;
    EXPECT_EQ(pause_before_retry(busy, {.failures = 1}, rules), 90s);
    busy.retry_after = std::chrono::seconds::max();
    EXPECT_EQ(pause_before_retry(busy, {.failures = 1}, rules), 1h);
}

TEST(Retry, WaitingIsBoundedByTime) {
    const Error unapproved = error_for(Reason::approval_required);
    EXPECT_EQ(pause_before_retry(unapproved, {.failures = 100}, rules), 2s);
    EXPECT_EQ(pause_before_retry(unapproved, {.waited = 3h}, rules), 5min);
    EXPECT_EQ(pause_before_retry(unapproved, {.waited = 24h}, rules), std::nullopt);
    EXPECT_EQ(pause_before_retry(unapproved, {.waited = 59s}, {.approval_timeout = 1min}), 1s);

    const Error closed = error_for(Reason::outside_allowed_hours);
    EXPECT_EQ(pause_before_retry(closed, {.waited = 23h}, {.approval_timeout = 1min}), 5min);
    EXPECT_EQ(pause_before_retry(closed, {.waited = 25h}, rules), std::nullopt);
}

} // namespace
} // namespace peersync::policy
