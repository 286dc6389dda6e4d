// This rule chooses the task that gets the next free database worker. It shares the workers among databases
// and peers, and lets no task starve.
#pragma once

#include <chrono>
#include <optional>
#include <span>
#include <string>

namespace peersync::policy {

/// What the rule knows of a task that is waiting or running.
struct QueueEntry {
    unsigned database = 0;
    /// When the task began to wait. A task's priority moves this time back or ahead by a fixed amount, so
    /// that a task of low priority still gets to the front in the end.
    std::chrono::steady_clock::time_point since;
    /// Tasks of one database and series run one at a time.
    std::optional<int> series = std::nullopt;
    bool is_job = false;
    /// The caller's address, if the task is a request that may take long.
    std::optional<std::string> peer = std::nullopt;
};

/// Returns the index of the waiting task to run next, or nothing if none can run. The databases that hold the
/// fewest workers go first, then the peers that hold the fewest, and then the oldest task.
///
/// A peer that already holds a worker does not get the last free one. Jobs get at most half of the workers,
/// or one if there is only one. The rest are kept for requests, since a job may be pulling from this very
/// server.
std::optional<std::size_t> next_task(std::span<const QueueEntry> waiting, std::span<const QueueEntry> running,
                                     int max_workers);

} // namespace peersync::policy
