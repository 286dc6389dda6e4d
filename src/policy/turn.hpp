// Whose turn it is for a database worker.
#pragma once

#include <chrono>
#include <optional>
#include <span>

namespace peersync::policy {

/// A task's claim to a worker.
struct Claim {
    unsigned database = 0;
    /// When it began to wait. An urgent task dates its claim back, and a lowly one ahead, so none starves.
    std::chrono::steady_clock::time_point since;
    /// Tasks of one database and series run one at a time.
    std::optional<int> series = std::nullopt;
    bool is_job = false;
};

/// The index of the waiting claim to serve next: the oldest among those of the databases that hold the fewest
/// workers. Unset if none can run.
///
/// Jobs get half of the workers, or one. The rest stay for peers, among which each of the jobs may be.
std::optional<std::size_t> next_turn(std::span<const Claim> waiting, std::span<const Claim> running,
                                     int max_workers);

} // namespace peersync::policy
