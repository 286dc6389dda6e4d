#pragma once

#include "pg/core/postgres.hpp"
#include "policy/table_name.hpp"

namespace peersync::tables {

/// A table, view, materialized view or foreign table of a user: no catalog, nothing temporary, and nothing
/// that belongs to an extension.
struct ListedTable {
    Oid id;
    policy::TableName name;
    /// False for views, materialized views and foreign tables.
    bool is_table;
    bool is_partition;
    /// By the role that the list was made for.
    bool is_readable;
    /// All that it is a partition or a child of, at any depth.
    std::vector<Oid> ancestors;
    /// The tables that it or one of its partitions refers to.
    std::vector<Oid> depends_on;
};

/// In the order of their names.
std::vector<ListedTable> list_tables(Oid role);

/// Whether list_tables() would have it.
bool is_users_table(Oid table);

/// Throws for a name with a wildcard.
void require_one_table(const policy::TablePattern& pattern);

/// The table that a user means by a name, among those of this database. Throws `table_not_found`.
ListedTable find_local_table(std::string_view name);

} // namespace peersync::tables
