#include "receive/plan/target_locks.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/catalog/privileges.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/transaction.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>
#include <chrono>

extern "C" {
#include <access/xact.h>
#include <storage/proc.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

using namespace std::chrono_literals;

/// While it holds one table, an import waits no longer than this for another.
constexpr std::chrono::milliseconds short_wait = 250ms;
constexpr int max_runs_of_a_step = 3;

bool is_lock_conflict(const Error& error) {
    return pg::is_deadlock(error) || error.sqlstate == sqlstate_of(Reason::lock_timeout);
}

/// Under a transaction snapshot a concurrent change stays in the way, however often a step is run.
bool may_pass_next_time(const Error& error) {
    return pg::is_deadlock(error) ||
           (error.reason == Reason::concurrent_change && !IsolationUsesXactSnapshot());
}

/// Returns the table with those of its partitions that are locked along with it.
std::vector<Oid> locked_together(Oid table, bool needs_all) {
    std::vector<Oid> tree = pg::partition_tree(table);
    if (!needs_all && are_many_partitions(tree)) {
        std::erase_if(tree,
                      [](Oid id) { return pg::call(get_rel_relkind, id) != RELKIND_PARTITIONED_TABLE; });
    }
    return tree;
}

} // namespace

/// One try at taking all locks, in a subtransaction.
struct TargetLocks::Attempt {
    Level level;
    bool spares_autovacuum;
    std::vector<Lock> taken = {};
    /// The lock that is being waited for.
    Lock awaited = {};

    /// Returns false if autovacuum is in the way and is to be spared.
    bool take(const Lock& lock) {
        if (!pg::try_lock_table(lock.relation, lock.mode)) {
            if (spares_autovacuum && lock.mode != AccessShareLock &&
                pg::is_locked_by_autovacuum(lock.relation)) {
                return false;
            }
            awaited = lock;
            pg::lock_table(lock.relation, lock.mode);
        }
        return true;
    }
};

TargetLocks::TargetLocks(const std::vector<policy::TableName>& names, const ImportOptions& options)
    : options_{options} {
    for (const policy::TableName& name : names) {
        tables_.push_back({name});
    }
    // Imports that lock in the same order seldom have to start again.
    std::ranges::sort(tables_, {}, &Table::name);
}

void TargetLocks::lock_definitions() {
    lock_all(Level::definitions, false);
}

void TargetLocks::lock_writers_out() {
    if (are_writers_still_to_be_locked_out()) {
        has_let_others_in_ = true;
        lock_all(Level::writers, false);
    }
}

void TargetLocks::lock_writers_out_unless_vacuumed() {
    if (!are_writers_still_to_be_locked_out() || !lock_all(Level::writers, true)) {
        lock_definitions();
    }
}

void TargetLocks::lock_anew() {
    const auto is_another = [](const Table& table) { return table.id != pg::table_with_name(table.name); };
    if (std::ranges::any_of(tables_, is_another)) {
        std::ranges::for_each(tables_, [](Table& table) { table.id = InvalidOid; });
        ids_.clear();
        lock_all(level_, false);
    }
}

void TargetLocks::spare(Oid table) {
    std::ranges::find(tables_, table, &Table::id)->is_spared = true;
}

Oid TargetLocks::table_named(const policy::TableName& name) const {
    const auto found = ids_.find(name);
    return found == ids_.end() ? InvalidOid : found->second;
}

bool TargetLocks::are_writers_still_to_be_locked_out() const {
    return level_ == Level::definitions && !options_.dry_run && !XactReadOnly;
}

bool TargetLocks::keeps_writers_out(const TablePlan& plan) const {
    const LOCKMODE mode = level_ == Level::row_lockers ? ExclusiveLock : ShareRowExclusiveLock;
    return std::ranges::all_of(plan.partitions,
                               [&](Oid partition) { return pg::holds_lock(partition, mode); });
}

void TargetLocks::giving_way(const std::function<void()>& step) {
    for (int run = 1;; ++run) {
        try {
            return pg::in_subtransaction(step);
        } catch (const Error& error) {
            if (run == max_runs_of_a_step || level_ == Level::definitions || !may_pass_next_time(error)) {
                throw;
            }
        }
        for (const Lock& lock : std::exchange(blocking_, {})) {
            pg::unlock_table(lock.relation, lock.mode);
        }
        has_let_others_in_ = true;
        lock_all(Level::row_lockers, false);
    }
}

/// It waits long for a table only while it holds no other, so it is in no deadlock with an application that
/// writes to the tables in another order. Returns false if it has spared autovacuum and locked nothing.
bool TargetLocks::lock_all(Level level, bool spares_autovacuum) {
    const auto start = std::chrono::steady_clock::now();
    const std::chrono::milliseconds limit{LockTimeout};
    for (Lock busy;;) {
        Attempt attempt{level, spares_autovacuum};
        std::vector<Table> tables = tables_;
        bool has_busy_table = busy.relation == InvalidOid;
        try {
            pg::Subtransaction all_or_none;
            if (!has_busy_table) {
                pg::lock_table(busy.relation, busy.mode);
                has_busy_table = true;
            }
            {
                const pg::LocalSettings settings;
                settings.set(
                    "lock_timeout",
                    std::to_string((limit == 0ms ? short_wait : std::min(limit, short_wait)).count()));
                if (!std::ranges::all_of(tables, [&](Table& table) { return lock_one(table, attempt); })) {
                    return false;
                }
            }
            if (busy.relation != InvalidOid) {
                pg::unlock_table(busy.relation, busy.mode);
            }
            all_or_none.commit();
        } catch (const Error& error) {
            // Writers that take turns on two tables could otherwise keep this going for ever.
            const bool is_late = limit != 0ms && std::chrono::steady_clock::now() - start > limit;
            if (!is_lock_conflict(error) || !has_busy_table || is_late) {
                throw;
            }
            busy = attempt.awaited;
            continue;
        }
        tables_ = std::move(tables);
        for (const Table& table : tables_) {
            if (table.id != InvalidOid) {
                ids_[table.name] = table.id;
            }
        }
        std::ranges::copy(attempt.taken, std::back_inserter(blocking_));
        level_ = level;
        return true;
    }
}

bool TargetLocks::lock_one(Table& table, Attempt& attempt) const {
    if (table.is_spared) {
        return true;
    }
    const bool is_known = table.id != InvalidOid;
    LOCKMODE mode = NoLock;
    // While this waits for a table, its name may pass to another.
    for (Oid named = is_known ? table.id : pg::table_with_name(table.name); named != InvalidOid;) {
        mode = mode_for(named, attempt.level);
        if (!attempt.take({named, mode})) {
            return false;
        }
        if (const Oid now = is_known ? named : pg::table_with_name(table.name); now != named) {
            pg::unlock_table(std::exchange(named, now), mode);
        } else {
            table.id = named;
            break;
        }
    }
    if (table.id == InvalidOid || mode == AccessShareLock) {
        return true;
    }
    pg::lock_table(table.id, AccessShareLock);
    return std::ranges::all_of(locked_together(table.id, attempt.level == Level::row_lockers), [&](Oid id) {
        attempt.taken.push_back({id, mode});
        return id == table.id || attempt.take({id, mode});
    });
}

/// A role holds up no more than it could with LOCK TABLE, or with the inserts that it may make.
LOCKMODE TargetLocks::mode_for(Oid table, Level level) const {
    using pg::Privilege;
    const Oid caller = GetUserId();
    if (level == Level::definitions || !tables::is_users_table(table) ||
        !pg::may_use_schema_of(caller, table) ||
        !pg::has_privilege_on_any_column(caller, table, Privilege::insert)) {
        return AccessShareLock;
    }
    const bool may_block_writers =
        pg::has_privilege(caller, table, Privilege::update) ||
        pg::has_privilege(caller, table, Privilege::remove) ||
        (options_.updates_rows() && pg::has_privilege_on_any_column(caller, table, Privilege::update));
    if (!may_block_writers) {
        // This keeps out other pulls and schema changes, which is enough for adding rows.
        return ShareUpdateExclusiveLock;
    }
    return level == Level::row_lockers ? ExclusiveLock : ShareRowExclusiveLock;
}

} // namespace peersync::receive
