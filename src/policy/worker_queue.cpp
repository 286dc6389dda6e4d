#include "policy/worker_queue.hpp"

#include <algorithm>
#include <tuple>

namespace peersync::policy {

std::optional<std::size_t> next_task(std::span<const QueueEntry> waiting, std::span<const QueueEntry> running,
                                     int max_workers) {
    const bool has_room_for_job =
        std::ranges::count_if(running, &QueueEntry::is_job) < std::max(1, max_workers / 2);
    const auto held_by_peer = [&](const QueueEntry& entry) {
        return entry.peer ? std::ranges::count(running, entry.peer, &QueueEntry::peer) : 0;
    };
    const auto can_run = [&](const QueueEntry& entry) {
        if (entry.is_job) {
            return has_room_for_job;
        }
        if (held_by_peer(entry) > 0 && std::ssize(running) + 1 >= max_workers) {
            return false;
        }
        return !entry.series || std::ranges::none_of(running, [&](const QueueEntry& other) {
            return other.database == entry.database && other.series == entry.series;
        });
    };
    const auto rank = [&](const QueueEntry& entry) {
        return std::tuple{std::ranges::count(running, entry.database, &QueueEntry::database),
                          held_by_peer(entry), entry.since};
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
