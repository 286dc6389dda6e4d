// This unit writes the names of tables, types and collations for generated SQL and for results. A name from
// here is quoted and qualified, so it means the same under any search path.
#pragma once

#include "pg/core/postgres.hpp"
#include "policy/table_name.hpp"

namespace peersync::pg {

/// Puts double quotes around a name where SQL needs them.
std::string quoted(std::string_view identifier);
std::string quoted(const policy::TableName& table);
std::string quoted_list(const std::vector<std::string>& identifiers);
std::string quoted_literal(std::string_view text);

/// Returns ` COLLATE name`, or nothing for a type without one.
std::string collate_sql(Oid collation);

/// Whether only the same bytes are equal under a collation, or under none.
bool is_deterministic(Oid collation);

/// Throws if the table has been dropped.
policy::TableName table_name(Oid table);
/// Returns InvalidOid if there is no such table. Checks no privilege and takes no lock.
Oid table_with_name(const policy::TableName& name);

/// Returns the type as SQL spells it, with its schema unless it is built in.
std::string type_name(Oid type, int32 modifier = -1);

} // namespace peersync::pg
