// This unit finds and describes the tables of a plain server. The server offers what its role may read, and a
// view or a foreign table only by its exact name.
#pragma once

#include "receive/plain/server_link.hpp"

#include <algorithm>
#include <set>

namespace peersync::receive {

struct ServerListing {
    /// The OID there, which only goes back to the server.
    std::string id;
    policy::TableName name;
    bool is_table;
    bool is_partition;
    bool is_readable;
    bool is_lockable;
    /// The server is a standby, and the table or one of its partitions is unlogged.
    bool is_only_on_primary;
    std::vector<std::string> ancestors;
    std::vector<std::string> depends_on;
};

/// The schemas and tables of users. A table in the schema of an extension is that extension's storage.
struct ServerCatalog {
    explicit ServerCatalog(ServerLink& link);

    /// Returns the tables that a request means, in name order. A partition goes as part of its parent where
    /// both are meant. Throws for a pattern other than `*` that means none.
    [[nodiscard]] std::vector<ServerListing> select(const wire::TablesRequest& request,
                                                    std::vector<policy::TableName>& excluded) const;
    /// Throws `schema_changed` if there is no such table.
    [[nodiscard]] const ServerListing& table_named(const policy::TableName& name) const;

    std::string sender;
    std::set<std::string> usable_schemas;
    /// By their ids.
    std::map<std::string, ServerListing> tables;
    std::map<policy::TableName, std::string> ids;
};

/// What it takes to write SQL for a column, beyond its description.
struct ServerColumn {
    /// The type below all domains, as SQL spells it without a modifier.
    std::string base_type;
    std::string operator_schema;
    bool is_array;
    bool has_collation;
};

struct ServerTable {
    /// Returns the position of a column, if there is one of that name.
    [[nodiscard]] std::optional<std::size_t> position_of(std::string_view column) const;

    std::string id;
    /// The table as a query must name it to read its own rows, and not those of users' child tables.
    std::string rows_sql;
    wire::TableDescription description;
    /// These are in the order of the description's columns.
    std::vector<ServerColumn> columns;
};

/// Returns the tables in the order in which they are given, with estimates of their rows.
std::vector<ServerTable> describe_tables(ServerLink& link, const ServerCatalog& catalog,
                                         const std::vector<ServerListing>& listed);

/// Returns the OIDs of some tables as a parameter.
template <class Table>
std::string ids_text(const std::vector<Table>& tables) {
    std::vector<std::string> ids(tables.size());
    std::ranges::transform(tables, ids.begin(), &Table::id);
    return array_text(ids);
}

} // namespace peersync::receive
