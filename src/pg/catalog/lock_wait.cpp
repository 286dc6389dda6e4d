#include "pg/catalog/lock_wait.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/transaction.hpp"
#include "pg/server/settings.hpp"

#include <algorithm>
#include <span>
#include <utility>

extern "C" {
#include <storage/lmgr.h>
#include <storage/proc.h>
#include <storage/procarray.h>
#include <utils/lsyscache.h>
#include <utils/timeout.h>
#include <utils/timestamp.h>
}

namespace peersync::pg {
namespace {

LOCKTAG tag_of(Oid table) {
    LOCKTAG tag;
    SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
    return tag;
}

bool is_autovacuum(int pid) {
    const PGPROC* process = call(BackendPidGetProc, pid);
    return process != nullptr && (process->statusFlags & PROC_IS_AUTOVACUUM) != 0;
}

TimeoutId deadlock_check_timer() {
    static const TimeoutId timer = call(RegisterTimeout, USER_TIMEOUT, CheckDeadLockAlert);
    return timer;
}

} // namespace

std::string lock_timeout_of_pulls() {
    const std::int64_t own = settings::lock_timeout().count();
    return std::to_string(own == 0 || (LockTimeout != 0 && LockTimeout < own) ? LockTimeout : own);
}

void lock_table(Oid table, LOCKMODE mode) {
    if (try_lock_table(table, mode)) {
        return;
    }
    // After the error no catalog may be read.
    const std::string name = call(get_rel_name, table) == nullptr ? "" : quoted(table_name(table));
    try {
        call(LockRelationOid, table, mode);
    } catch (Error& error) {
        explain_lock_timeout(error);
        if (error.reason == Reason::lock_timeout) {
            error.message = fmt::format("could not lock table \"{}\" in time", name);
        }
        throw;
    }
}

bool try_lock_table(Oid table, LOCKMODE mode) {
    return call(ConditionalLockRelationOid, table, mode);
}

void unlock_table(Oid table, LOCKMODE mode) {
    call(UnlockRelationOid, table, mode);
}

bool holds_lock(Oid table, LOCKMODE mode) {
    const LOCKTAG tag = tag_of(table);
#if PG_VERSION_NUM >= 170000
    return LockHeldByMe(&tag, mode, false);
#else
    return LockHeldByMe(&tag, mode);
#endif
}

bool is_locked_by_autovacuum(Oid table) {
    const LOCKTAG tag = tag_of(table);
    const LockData* all = call(GetLockStatusData);
    return std::ranges::any_of(std::span{all->locks, static_cast<std::size_t>(all->nelements)},
                               [&](const LockInstanceData& lock) {
                                   return memcmp(&lock.locktag, &tag, sizeof tag) == 0 &&
                                          lock.holdMask != 0 && is_autovacuum(lock.pid);
                               });
}

void read_without_keeping_locks(const std::function<void()>& read, const std::vector<Oid>& kept) {
    ResourceOwnerData* outer = current_resources();
    const Subtransaction rolled_back;
    read();
    const UsingResources outlasting{outer};
    for (const Oid table : kept) {
        if (holds_lock(table, AccessShareLock)) {
            lock_table(table, AccessShareLock);
        }
    }
}

LosingDeadlocks::LosingDeadlocks() {
    constexpr int first_check_ms = 10;
    if (get_timeout_active(deadlock_check_timer())) {
        return;
    }
    const int period = std::max(DeadlockTimeout / 2, first_check_ms);
    call(enable_timeout_every, deadlock_check_timer(),
         TimestampTzPlusMilliseconds(GetCurrentTimestamp(), period), period);
    usual_timeout_ = std::exchange(DeadlockTimeout, std::min(DeadlockTimeout, first_check_ms));
}

LosingDeadlocks::~LosingDeadlocks() {
    if (usual_timeout_ != 0) {
        DeadlockTimeout = usual_timeout_;
        restore(disable_timeout, deadlock_check_timer(), false);
    }
}

bool is_deadlock(const Error& error) {
    return error.sqlstate == "40P01";
}

void explain_lock_timeout(Error& error) {
    if (!error.reason && error.sqlstate == sqlstate_of(Reason::lock_timeout)) {
        error.reason = Reason::lock_timeout;
        error.hint =
            "Another transaction holds the lock; pg_locks on that server shows which. Try again when it "
            "has ended, or raise peersync.lock_timeout and lock_timeout there.";
    }
    // Peers and the history keep an error's message but not its hint, so the message names the setting.
    if (!error.reason && error.sqlstate == sqlstate_of(Reason::out_of_locks) &&
        error.hint.find("max_locks_per_transaction") != std::string::npos) {
        error.reason = Reason::out_of_locks;
        error.message = "the pull needs more locks than max_locks_per_transaction allows";
        error.hint =
            "Raise that setting and restart the server, or pull fewer tables and partitions at a time.";
    }
}

} // namespace peersync::pg
