// Makes statements treat triggers and deferrable constraints as an import must, with the commands that a DBA
// would use. Other sessions see none of it, since all is put back before the transaction ends.
//
// session_replication_role would switch off foreign keys too, and lend the table's code a superuser's
// setting.
#pragma once

#include "receive/write/sql/sql_table.hpp"

namespace peersync::receive {

class TriggerModes : pg::NonCopyable {
public:
    /// Call it while the tables are not held open, since it may have to alter them.
    explicit TriggerModes(const std::vector<const SqlTable*>& tables);

    /// After an error the rollback does this.
    void put_back() const;

    /// Returns whether a deferrable trigger of a user now fires at the end of each statement.
    [[nodiscard]] bool hastens_users_triggers() const { return hastens_users_triggers_; }

private:
    struct Alteration {
        const SqlTable* table;
        std::string there;
        std::string back;
    };

    void note_triggers(const SqlTable& table, const pg::OpenRelation& partition);
    static void alter(const SqlTable& table, const std::string& command);

    std::vector<Alteration> alterations_;
    std::set<std::string> deferrable_;
    std::set<std::string> initially_deferred_;
    bool hastens_users_triggers_ = false;
};

} // namespace peersync::receive
