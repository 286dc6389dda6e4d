// This unit takes and releases locks on tables. No wait for one lasts for ever, and an error about a lock
// says what to do.
#pragma once

#include "pg/core/guard.hpp"

#include <functional>
#include <vector>

extern "C" {
#include <storage/lockdefs.h>
}

namespace peersync::pg {

/// Returns the shorter of lock_timeout and peersync.lock_timeout, as a value for lock_timeout.
std::string lock_timeout_of_pulls();

/// Locks a table until the transaction ends. If the wait is too long, the error names the table.
void lock_table(Oid table, LOCKMODE mode);
/// Returns false, without waiting, if another transaction is in the way.
bool try_lock_table(Oid table, LOCKMODE mode);
/// Gives back one lock that the current subtransaction took, or inherited from one that it committed.
void unlock_table(Oid table, LOCKMODE mode);

/// Returns whether this transaction holds a lock of exactly this mode.
bool holds_lock(Oid table, LOCKMODE mode);
bool is_locked_by_autovacuum(Oid table);

/// Runs `read`, which must write nothing, and gives back the locks that it took, except on those of `kept`
/// that it read. What it returns must go into stores that were made before.
void read_without_keeping_locks(const std::function<void()>& read, const std::vector<Oid>& kept = {});

/// Makes this process the one that fails in any deadlock, for as long as the object lives.
///
/// PostgreSQL cancels whichever process finds the cycle, and each looks just once, after deadlock_timeout. In
/// this scope a wait looks at once, and again twice in every such period.
class LosingDeadlocks : NonCopyable {
public:
    LosingDeadlocks();
    ~LosingDeadlocks();

private:
    /// The value of deadlock_timeout to put back; zero if an outer scope is in charge.
    int usual_timeout_ = 0;
};

bool is_deadlock(const Error& error);

/// Gives a reason and a hint to PostgreSQL's own errors for a lock timeout and for a full lock table.
void explain_lock_timeout(Error& error);

} // namespace peersync::pg
