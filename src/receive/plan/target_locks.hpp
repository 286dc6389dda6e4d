// This unit locks the tables that an import writes, and gives way where that would end in a deadlock.
//
// A table is locked under its name before it is planned, so the plan is for the table that has the name, and
// no lock is held during the wait. Readers are never blocked.
#pragma once

#include "pg/catalog/lock_wait.hpp"
#include "policy/table_name.hpp"
#include "receive/plan/table_plan.hpp"

#include <map>

namespace peersync::receive {

/// Make it inside the subtransaction that does the import, and call it from there, not from a deeper one.
class TargetLocks : pg::NonCopyable {
public:
    /// Takes no lock yet.
    TargetLocks(const std::vector<policy::TableName>& names, const ImportOptions& options);

    /// Keeps the tables that exist from being altered or dropped. A dry run never takes more.
    void lock_definitions();
    /// Makes other writers wait too, until the transaction ends.
    void lock_writers_out();
    /// Does the same, unless that would cancel autovacuum; then it locks only the definitions.
    void lock_writers_out_unless_vacuumed();
    /// Locks, in the way chosen last, the tables that have the names after changes to the schema.
    void lock_anew();

    /// Leaves a table that needs no change out of all later locking.
    void spare(Oid table);

    /// Returns InvalidOid if there was no such table.
    [[nodiscard]] Oid table_named(const policy::TableName& name) const;
    [[nodiscard]] bool are_writers_still_to_be_locked_out() const;
    /// Returns whether no other transaction can change any row of the table.
    [[nodiscard]] bool keeps_writers_out(const TablePlan& plan) const;
    /// Returns whether other transactions have had a chance at the tables since they were first locked.
    [[nodiscard]] bool has_let_others_in() const { return has_let_others_in_; }

    /// Runs `step` in a subtransaction. If that meets a deadlock or a concurrent change, it is undone, the
    /// other transaction is let through, and `step` runs again with row lockers kept out as well.
    void giving_way(const std::function<void()>& step);

private:
    enum class Level { definitions, writers, row_lockers };

    struct Lock {
        Oid relation = InvalidOid;
        LOCKMODE mode = NoLock;
    };

    struct Table {
        policy::TableName name;
        Oid id = InvalidOid;
        bool is_spared = false;
    };

    struct Attempt;

    bool lock_all(Level level, bool spares_autovacuum);
    bool lock_one(Table& table, Attempt& attempt) const;
    [[nodiscard]] LOCKMODE mode_for(Oid table, Level level) const;

    const ImportOptions& options_;
    pg::LosingDeadlocks losing_deadlocks_;
    std::vector<Table> tables_;
    std::map<policy::TableName, Oid> ids_;
    Level level_ = Level::definitions;
    /// The locks that are stronger than ACCESS SHARE, which giving_way() releases.
    std::vector<Lock> blocking_;
    bool has_let_others_in_ = false;
};

} // namespace peersync::receive
