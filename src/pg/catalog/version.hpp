// This unit keeps the library from running against another version's tables and functions, and tells what the
// server's own version has.
#pragma once

namespace peersync::pg {

/// Whether this server has virtual columns and keys WITHOUT OVERLAPS, as PostgreSQL 18 and later do.
bool has_virtual_columns_and_temporal_keys();

/// Throws `sync_disabled` if this database has the SQL of another version than the library's, as it does
/// between a package upgrade and ALTER EXTENSION UPDATE.
void require_matching_sql();

} // namespace peersync::pg
