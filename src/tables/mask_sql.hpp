// A mask as an SQL expression that fits its column.
#pragma once

#include "policy/masks.hpp"
#include "tables/columns.hpp"
#include "tables/source.hpp"

namespace peersync::tables {

struct MaskTarget {
    const pg::OpenRelation& table;
    /// What an SQL mask calls the table.
    std::string table_name;
    const Column& column;
    /// The table and its partitions, each of which may have constraints of its own.
    const std::vector<Oid>& parts;
};

/// Throws if the mask cannot fit the column's type, length, NOT NULL or uniqueness.
MaskedColumn masked_column(const policy::Mask& mask, const MaskTarget& target);

MaskedColumn omitted_column(const Column& column);

} // namespace peersync::tables
