// Whose turn it is for a database worker.
#pragma once

#include <chrono>
#include <optional>
#include <span>
#include <string>

namespace peersync::policy {

/// A task's claim to a worker.
struct QueueEntry {
    unsigned database = 0;
    /// When it began to wait. An urgent task dates its claim back, and a lowly one ahead, so none starves.
    std::chrono::steady_clock::time_point since;
    /// Tasks of one database and series run one at a time.
    std::optional<int> series = std::nullopt;
    bool is_job = false;
    /// The address of a request that may take long.
    std::optional<std::string> peer = std::nullopt;
};

/// The index of the waiting claim to serve next: the oldest among those of the databases, and then of the
/// peers, that hold the fewest workers. Unset if none can run.
///
/// A peer that holds a worker does not get the last free one.
/// Jobs get half of the workers, or one. The rest stay for peers, among which each of the jobs may be.
std::optional<std::size_t> next_task(std::span<const QueueEntry> waiting, std::span<const QueueEntry> running,
                                     int max_workers);

} // namespace peersync::policy
