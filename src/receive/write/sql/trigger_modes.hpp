// This unit makes statements treat triggers and deferrable constraints as an import must, with the commands
// that a DBA would use. Other sessions see none of it, since all is put back before the transaction ends.
//
// session_replication_role would switch off foreign keys too, and lend the table's code a superuser's
// setting.
#pragma once

#include "receive/write/sql/sql_table.hpp"

namespace peersync::receive {

struct ChangedTable {
    const SqlTable* table;
    bool gets_only_inserts;
};

class TriggerModes : pg::NonCopyable {
public:
    /// Call it while the tables are not held open, since it may have to alter them.
    explicit TriggerModes(const std::vector<ChangedTable>& tables);

    /// After an error the rollback does this.
    void put_back() const;

    /// Returns whether a deferred trigger of a user now fires at the end of each statement.
    [[nodiscard]] bool hastens_users_triggers() const { return checks_at_once_ && defers_users_triggers_; }

private:
    struct Alteration {
        const SqlTable* table;
        std::string there;
        std::string back;
    };

    void note_alterations(const SqlTable& table, const pg::OpenRelation& partition);
    void note_deferred(const ChangedTable& changed, const pg::OpenRelation& partition);
    void run_deferred_checks() const;
    static void alter(const SqlTable& table, const std::string& command);

    std::vector<Alteration> alterations_;
    /// The constraints that are deferred now, and that the statements may queue checks for.
    std::set<std::string> deferred_;
    bool defers_users_triggers_ = false;
    bool checks_at_once_ = false;
    /// A table that is to be altered has checks pending from earlier statements.
    bool has_pending_checks_ = false;
};

} // namespace peersync::receive
