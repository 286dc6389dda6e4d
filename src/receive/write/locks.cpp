#include "receive/write/locks.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/transaction.hpp"

#include <algorithm>

extern "C" {
#include <storage/proc.h>
}

namespace peersync::receive {
namespace {

void take(const WantedLock& lock) {
    for (const LOCKMODE mode :
         {lock.blocks_writers ? ShareRowExclusiveLock : ShareUpdateExclusiveLock, RowExclusiveLock}) {
        pg::lock_table(lock.table, mode);
        pg::with_partitions(lock.table, mode);
    }
}

/// `reached` is the lock that was not to be had, if this throws.
void take_all(const std::vector<WantedLock>& locks, std::size_t& reached) {
    pg::in_subtransaction([&] {
        take(locks.at(reached = 0));
        const pg::LocalSettings settings;
        settings.set("lock_timeout", std::to_string(std::max(DeadlockTimeout / 4, 1)));
        while (++reached < locks.size()) {
            take(locks[reached]);
        }
    });
}

} // namespace

void lock_targets(std::vector<WantedLock> locks) {
    using Clock = std::chrono::steady_clock;
    const Clock::time_point start = Clock::now();
    std::ranges::sort(locks, {}, &WantedLock::table);
    for (std::size_t reached = 0; reached < locks.size();) {
        try {
            take_all(locks, reached);
        } catch (const Error& error) {
            // Writers that take turns on two tables could otherwise keep us going round for ever.
            const bool is_late =
                LockTimeout != 0 && Clock::now() - start > std::chrono::milliseconds{LockTimeout};
            if (error.sqlstate != sqlstate_of(Reason::lock_timeout) || reached == 0 || is_late) {
                throw;
            }
            // All are free again. Wait for the busy one first.
            std::swap(locks.front(), locks[reached]);
        }
    }
}

} // namespace peersync::receive
