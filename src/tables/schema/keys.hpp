// This unit finds the keys of a table. A key is never NULL and holds for every row, so it names exactly one.
#pragma once

#include "tables/schema/columns.hpp"

namespace peersync::tables {

/// Columns that tell the rows of a table apart.
struct Key {
    std::vector<Column> columns;
    bool is_primary;
};

/// Returns the primary key first, then the unique indexes over whole NOT NULL columns, oldest first.
std::vector<Key> keys_of(const pg::OpenRelation& table);

/// Returns the first of those keys that needs no other columns than these.
std::optional<Key> first_key_among(const pg::OpenRelation& table, const std::vector<std::string>& columns);

std::vector<std::string> names_of(const std::vector<Column>& columns);

} // namespace peersync::tables
