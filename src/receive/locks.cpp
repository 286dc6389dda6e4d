#include "receive/locks.hpp"

#include "pg/identity.hpp"
#include "pg/names.hpp"
#include "pg/transaction.hpp"

#include <algorithm>

extern "C" {
#include <storage/lmgr.h>
#include <storage/proc.h>
}

namespace peersync::receive {
namespace {

void take(const WantedLock& lock) {
    for (const LOCKMODE mode :
         {lock.blocks_writers ? ShareRowExclusiveLock : ShareUpdateExclusiveLock, RowExclusiveLock}) {
        pg::call(LockRelationOid, lock.table, mode);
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
    std::ranges::sort(locks, {}, &WantedLock::table);
    for (std::size_t reached = 0; reached < locks.size();) {
        try {
            take_all(locks, reached);
        } catch (const Error& error) {
            if (error.sqlstate != sqlstate_of(Reason::lock_timeout)) {
                throw;
            }
            if (reached == 0) {
                throw Error{Reason::lock_timeout, "could not lock table \"{}\" in time",
                            pg::quoted(pg::table_name(locks.front().table))}
                    .with_hint("Another transaction is writing to it. Try again when that has ended, or "
                               "raise lock_timeout.");
            }
            // All are free again. Wait for the busy one first.
            std::swap(locks.front(), locks[reached]);
        }
    }
}

} // namespace peersync::receive
