// This unit holds rows that are written below SQL to the table's policies, as the statement would that writes
// them. A row that a policy keeps the caller from changing is an error, since passing over it would not be
// exact.
#pragma once

#include "pg/executor/write_statement.hpp"
#include "pg/sql/cursor.hpp"
#include "receive/plan/target.hpp"

namespace peersync::receive {

class RowSecurity : pg::NonCopyable {
public:
    RowSecurity(const Target& target, pg::Command command);

    void check_old(const pg::RowView& row) { check(*old_row_allowed_, row); }
    void check_new(const pg::RowView& row) { check(*new_row_allowed_, row); }

private:
    pg::Select query_for(const std::string& condition);
    void check(pg::Cursor& allowed, const pg::RowView& row);

    const Target& target_;
    pg::OpenRelation table_;
    pg::RowStore row_;
    std::optional<pg::Cursor> old_row_allowed_;
    std::optional<pg::Cursor> new_row_allowed_;
};

} // namespace peersync::receive
