#pragma once

#include "tables/schema/columns.hpp"

namespace peersync::tables {

/// Columns that tell the rows of a table apart.
struct Key {
    std::vector<Column> columns;
    bool is_primary;
};

/// The primary key first, then the unique indexes over whole NOT NULL columns, oldest first.
std::vector<Key> keys_of(const pg::OpenRelation& table);

std::vector<std::string> names_of(const std::vector<Column>& columns);

} // namespace peersync::tables
