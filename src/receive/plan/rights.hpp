// This unit says what the caller may do with a target, and as which role each part of an import runs.
//
// The caller needs the privileges that the same change would need in SQL. The table's own code never runs
// with greater rights than its owner's, if the caller could become that role.
#pragma once

#include "pg/catalog/role_scope.hpp"
#include "pg/executor/triggers.hpp"
#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

class Rights {
public:
    /// Throws `permission_denied` unless the caller could make the same changes with SQL.
    Rights(const TablePlan& plan, const ImportOptions& options);

    /// Throws unless the role of for_statements() can make exactly the changes that the caller may.
    void require_for_statements(const TablePlan& plan, const ImportOptions& options) const;

    /// Switches to the role that runs defaults, checks, domains and triggers.
    [[nodiscard]] pg::ActingAs for_table_code() const;
    /// Switches to the same role for an INSERT, UPDATE or DELETE, which runs that code.
    [[nodiscard]] pg::ActingAs for_statements() const;
    /// Switches to the role for our queries on the table, which see the rows that the caller would.
    [[nodiscard]] pg::ActingAs for_reading() const;

    [[nodiscard]] Oid caller() const { return caller_; }
    [[nodiscard]] Oid code_role() const { return code_role_; }
    [[nodiscard]] bool has_owners_rights() const { return has_owners_rights_; }
    [[nodiscard]] bool is_under_row_security() const { return is_under_row_security_; }
    /// Returns whether row security binds the role of for_statements() but not the caller.
    [[nodiscard]] bool must_bypass_row_security() const { return must_bypass_row_security_; }
    [[nodiscard]] const pg::TriggerRule& triggers() const { return triggers_; }

private:
    Oid caller_ = GetUserId();
    Oid owner_;
    bool can_become_owner_;
    Oid code_role_;
    pg::Confinement confinement_;
    bool has_owners_rights_;
    bool is_under_row_security_;
    bool must_bypass_row_security_;
    pg::TriggerRule triggers_;
};

} // namespace peersync::receive
