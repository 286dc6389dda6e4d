#pragma once

#include "pg/core/postgres.hpp"

#include <vector>

extern "C" {
#include <access/attnum.h>
}

namespace peersync::pg {

enum class Privilege { select, insert, update, remove };

/// On the table as a whole, or else on each of `columns` if there are any.
bool has_privilege(Oid role, Oid table, Privilege privilege, const std::vector<AttrNumber>& columns = {});
bool may_use_schema_of(Oid role, Oid table);
bool has_rights_of_owner(Oid role, Oid relation);

/// Whether row security applies to what the current user does with the table.
bool is_under_row_security(Oid table);

} // namespace peersync::pg
