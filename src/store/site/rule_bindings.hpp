// Rules name tables and columns, but must go on covering one whose name changes. So the tables that an entry
// means are noted by OID when it is set, and again before any table is renamed, moved or detached.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

policy::TableBindings table_bindings_of(const Connection& connection, std::string_view setting);

policy::ColumnBindings column_bindings_of(std::int64_t connection_id, const policy::Catalog& catalog);

/// The connection's masks, with all that they have followed.
policy::MaskRules mask_rules_of(const Connection& connection, const policy::Catalog& catalog);

/// Pins what the connection's rules mean in `catalog`, and forgets entries and tables that are gone.
void update_bindings(const Connection& connection, const policy::Catalog& catalog);

struct ColumnRename {
    /// A table, or the composite type of typed tables.
    Oid relation;
    std::string from;
    std::string to;
};

/// Keeps a column that is about to be renamed under the mask that hides it.
void bind_column(const Connection& connection, const policy::Catalog& catalog, const ColumnRename& rename);

/// The same for the columns of tables that are about to get a name which a "keep" entry covers.
void bind_uncovered_columns(const Connection& connection, const policy::Catalog& before,
                            const policy::Catalog& after);

} // namespace peersync::store
