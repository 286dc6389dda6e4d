// This unit reads the columns of a table from its descriptor. Dropped columns are left out, so a column's
// place in a list need not be its number.
#pragma once

#include "pg/catalog/relation.hpp"
#include "pg/sql/row_store.hpp"

namespace peersync::tables {

struct Column {
    std::string name;
    AttrNumber number;
    pg::ColumnType type;
    bool not_null;
    bool is_generated;
    bool is_identity;
    bool has_default;
};

std::vector<Column> columns_of(const pg::OpenRelation& table);

/// Returns null if there is no such column.
const Column* find_column(const std::vector<Column>& columns, std::string_view name);

/// Returns the column's default or identity as an expression tree, or null if it has neither.
Node* default_of(const pg::OpenRelation& table, const Column& column);

} // namespace peersync::tables
