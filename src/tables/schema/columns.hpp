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

/// In their order, without dropped ones.
std::vector<Column> columns_of(const pg::OpenRelation& table);

const Column* find_column(const std::vector<Column>& columns, std::string_view name);

/// The column's default, identity included, as an expression tree; null if it has none.
Node* default_of(const pg::OpenRelation& table, const Column& column);

} // namespace peersync::tables
