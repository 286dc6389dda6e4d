// This unit turns a mask into an SQL expression. The expression fits its column's type and constraints, and
// runs no lesser role's code with the reader's rights.
#pragma once

#include "masks/masker.hpp"
#include "tables/schema/columns.hpp"
#include "tables/schema/source.hpp"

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

/// Returns the mask for a generated column that derives from any of `masks`, in one of the table's `parts`.
std::optional<MaskedColumn> derived_column(const std::vector<Oid>& parts, const Column& column,
                                           const std::map<std::string, MaskedColumn>& masks);

masks::ValueKind value_kind_of(Oid type);
/// For an array, this describes its elements.
masks::ValueType value_type_of(const Column& column);

/// Whether equal values of two columns can be expected to get equal masks.
bool are_masked_alike(const policy::Mask& one, const Column& of_one, const policy::Mask& other,
                      const Column& of_other);

} // namespace peersync::tables
