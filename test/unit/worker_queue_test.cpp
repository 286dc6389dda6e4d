#include "policy/worker_queue.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using Claims = std::vector<QueueEntry>;

QueueEntry claim(unsigned database, int second, std::optional<int> series = std::nullopt) {
    return {database, std::chrono::steady_clock::time_point{std::chrono::seconds{second}}, series};
}

TEST(NextTask, TheOldestClaimGoesFirst) {
    EXPECT_EQ(next_task(Claims{claim(1, 5), claim(2, 3), claim(1, 3)}, {}, 4), 1U);
    EXPECT_EQ(next_task({}, {}, 4), std::nullopt);
}

TEST(NextTask, ADatabaseThatHoldsFewerWorkersGoesBeforeAnOlderClaim) {
    EXPECT_EQ(next_task(Claims{claim(1, 1), claim(2, 9)}, Claims{claim(1, 0), claim(1, 0), claim(2, 0)}, 4),
              1U);
}

TEST(NextTask, ASeriesRunsOneAtATime) {
    const Claims running{claim(1, 0, 7)};
    EXPECT_EQ(next_task(Claims{claim(1, 1, 7)}, running, 4), std::nullopt);
    EXPECT_EQ(next_task(Claims{claim(1, 1, 7), claim(1, 2, 8)}, running, 4), 1U);
    EXPECT_EQ(next_task(Claims{claim(2, 1, 7)}, running, 4), 0U);
}

TEST(NextTask, APeerThatHoldsAWorkerLeavesTheLastOneAndGoesAfterOthers) {
    const QueueEntry greedy{.database = 1, .since = {}, .peer = "a"};
    const QueueEntry other{.database = 1, .since = claim(1, 9).since, .peer = "b"};
    EXPECT_EQ(next_task(Claims{greedy}, {}, 1), 0U);
    EXPECT_EQ(next_task(Claims{greedy}, Claims{greedy, greedy}, 4), 0U);
    EXPECT_EQ(next_task(Claims{greedy}, Claims{greedy, greedy, other}, 4), std::nullopt);
    EXPECT_EQ(next_task(Claims{greedy, other}, Claims{greedy, greedy, greedy}, 4), 1U);
    EXPECT_EQ(next_task(Claims{greedy, other}, Claims{greedy}, 4), 1U);
}

TEST(NextTask, JobsGetHalfOfTheWorkersButAtLeastOne) {
    const QueueEntry job{.database = 1, .since = {}, .is_job = true};
    EXPECT_EQ(next_task(Claims{job, claim(1, 9)}, Claims{job}, 4), 0U);
    EXPECT_EQ(next_task(Claims{job, claim(1, 9)}, Claims{job, job}, 4), 1U);
    EXPECT_EQ(next_task(Claims{job}, Claims{job}, 3), std::nullopt);
    EXPECT_EQ(next_task(Claims{job}, Claims{claim(1, 0)}, 1), 0U);
}

} // namespace
} // namespace peersync::policy
