// This unit keeps the library from running against another version's tables and functions.
#pragma once

namespace peersync::pg {

/// Throws `sync_disabled` if this database has the SQL of another version than the library's, as it does
/// between a package upgrade and ALTER EXTENSION UPDATE.
void require_matching_sql();

} // namespace peersync::pg
