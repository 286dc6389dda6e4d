#include "policy/worker_queue.hpp"

#include <algorithm>
#include <tuple>

namespace peersync::policy {

std::optional<std::size_t> next_task(std::span<const QueueEntry> waiting, std::span<const QueueEntry> running,
                                     int max_workers) {
    const bool has_room_for_job =
        std::ranges::count_if(running, &QueueEntry::is_job) < std::max(1, max_workers / 2);
    const auto held_by_peer = [&](const QueueEntry& claim) {
        return claim.peer ? std::ranges::count(running, claim.peer, &QueueEntry::peer) : 0;
    };
    const auto can_run = [&](const QueueEntry& claim) {
        if (claim.is_job) {
            return has_room_for_job;
        }
        if (held_by_peer(claim) > 0 && std::ssize(running) + 1 >= max_workers) {
            return false;
        }
        return !claim.series || std::ranges::none_of(running, [&](const QueueEntry& other) {
            return other.database == claim.database && other.series == claim.series;
        });
    };
    const auto rank = [&](const QueueEntry& claim) {
        return std::tuple{std::ranges::count(running, claim.database, &QueueEntry::database),
                          held_by_peer(claim), claim.since};
    };
    std::optional<std::size_t> best;
    for (std::size_t i = 0; i < waiting.size(); ++i) {
        if (can_run(waiting[i]) && (!best || rank(waiting[i]) < rank(waiting[*best]))) {
            best = i;
        }
    }
    return best;
}

} // namespace peersync::policy
