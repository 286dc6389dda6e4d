// This unit lists the tables of users, the only ones that may be sent or written. Catalogs, temporary tables,
// and the tables and storage of extensions are never among them.
#pragma once

#include "pg/core/postgres.hpp"
#include "policy/table_name.hpp"

namespace peersync::tables {

/// A table, view, materialized view or foreign table.
struct ListedTable {
    Oid id;
    policy::TableName name;
    /// False for views, materialized views and foreign tables.
    bool is_table;
    bool is_partition;
    /// The role that the list was made for may read it.
    bool is_readable;
    /// The tables of which it is a partition or a child, at any depth.
    std::vector<Oid> ancestors;
    /// The tables that it or one of its partitions refers to.
    std::vector<Oid> depends_on;
};

/// Returns the tables in the order of their names.
std::vector<ListedTable> list_tables(Oid role);

/// Whether list_tables() would return the table.
bool is_users_table(Oid table);

/// Throws for a name with a wildcard.
void require_one_table(const policy::TablePattern& pattern);

/// Returns the table of this database that a user means by a name. Throws `table_not_found`.
ListedTable find_local_table(std::string_view name);

} // namespace peersync::tables
