#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/executor/triggers.hpp"
#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

/// What the caller may do with a target, and as whom its parts run. Rows are written below SQL, so no
/// privilege is checked but here.
class Rights {
public:
    /// Throws `permission_denied` unless the caller could make the same changes with SQL.
    Rights(const TablePlan& plan, const ImportOptions& options);

    /// For the table's own code: defaults, checks, domains, triggers. It runs as the owner wherever the
    /// caller could become the owner, so that it never gains the caller's greater rights.
    [[nodiscard]] pg::ActingAs for_table_code() const;
    /// For our queries on the table. They see the rows that the caller would.
    [[nodiscard]] pg::ActingAs for_reading() const;

    [[nodiscard]] Oid caller() const { return caller_; }
    [[nodiscard]] bool has_owners_rights() const { return has_owners_rights_; }
    [[nodiscard]] bool is_under_row_security() const { return is_under_row_security_; }
    /// As LOCK TABLE would allow.
    [[nodiscard]] bool may_block_writers() const { return may_block_writers_; }
    [[nodiscard]] const pg::TriggerRule& triggers() const { return triggers_; }

private:
    Oid caller_ = GetUserId();
    Oid owner_;
    bool can_become_owner_;
    Oid code_role_;
    pg::Confinement confinement_;
    bool has_owners_rights_;
    bool is_under_row_security_;
    bool may_block_writers_;
    pg::TriggerRule triggers_;
};

} // namespace peersync::receive
