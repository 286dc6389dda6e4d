// This unit asks what a role may do with a table, by the rules that SQL statements go by.
#pragma once

#include "pg/core/postgres.hpp"

#include <vector>

extern "C" {
#include <access/attnum.h>
}

namespace peersync::pg {

enum class Privilege { select, insert, update, remove };

/// Returns whether the role has the privilege on the whole table, or else on each of `columns`.
bool has_privilege(Oid role, Oid table, Privilege privilege, const std::vector<AttrNumber>& columns = {});
bool has_privilege_on_any_column(Oid role, Oid table, Privilege privilege);
bool may_use_schema_of(Oid role, Oid table);
bool has_rights_of_owner(Oid role, Oid relation);

/// Returns whether row security applies to what the current user does with the table.
bool is_under_row_security(Oid table);

} // namespace peersync::pg
