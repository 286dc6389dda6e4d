#include "policy/worker_queue.hpp"

#include <gtest/gtest.h>

namespace peersync::policy {
namespace {

using Entries = std::vector<QueueEntry>;

QueueEntry entry(unsigned database, int second, std::optional<int> series = std::nullopt) {
    return {database, std::chrono::steady_clock::time_point{std::chrono::seconds{second}}, series};
}

TEST(NextTask, TheOldestTaskGoesFirst) {
    EXPECT_EQ(next_task(Entries{entry(1, 5), entry(2, 3), entry(1, 3)}, {}, 4), 1U);
    EXPECT_EQ(next_task({}, {}, 4), std::nullopt);
}

TEST(NextTask, ADatabaseThatHoldsFewerWorkersGoesBeforeAnOlderTask) {
    EXPECT_EQ(next_task(Entries{entry(1, 1), entry(2, 9)}, Entries{entry(1, 0), entry(1, 0), entry(2, 0)}, 4),
              1U);
}

TEST(NextTask, ASeriesRunsOneAtATime) {
    const Entries running{entry(1, 0, 7)};
    EXPECT_EQ(next_task(Entries{entry(1, 1, 7)}, running, 4), std::nullopt);
    EXPECT_EQ(next_task(Entries{entry(1, 1, 7), entry(1, 2, 8)}, running, 4), 1U);
    EXPECT_EQ(next_task(Entries{entry(2, 1, 7)}, running, 4), 0U);
}

TEST(NextTask, APeerThatHoldsAWorkerLeavesTheLastOneAndGoesAfterOthers) {
    const QueueEntry greedy{.database = 1, .since = {}, .peer = "a"};
    const QueueEntry other{.database = 1, .since = entry(1, 9).since, .peer = "b"};
    EXPECT_EQ(next_task(Entries{greedy}, {}, 1), 0U);
    EXPECT_EQ(next_task(Entries{greedy}, Entries{greedy, greedy}, 4), 0U);
    EXPECT_EQ(next_task(Entries{greedy}, Entries{greedy, greedy, other}, 4), std::nullopt);
    EXPECT_EQ(next_task(Entries{greedy, other}, Entries{greedy, greedy, greedy}, 4), 1U);
    EXPECT_EQ(next_task(Entries{greedy, other}, Entries{greedy}, 4), 1U);
}

TEST(NextTask, JobsGetHalfOfTheWorkersButAtLeastOne) {
    const QueueEntry job{.database = 1, .since = {}, .is_job = true};
    EXPECT_EQ(next_task(Entries{job, entry(1, 9)}, Entries{job}, 4), 0U);
    EXPECT_EQ(next_task(Entries{job, entry(1, 9)}, Entries{job, job}, 4), 1U);
    EXPECT_EQ(next_task(Entries{job}, Entries{job}, 3), std::nullopt);
    EXPECT_EQ(next_task(Entries{job}, Entries{entry(1, 0)}, 1), 0U);
}

} // namespace
} // namespace peersync::policy
