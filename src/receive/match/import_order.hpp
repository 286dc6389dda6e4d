// The foreign keys among the tables of one import.
#pragma once

#include "receive/staging/table_import.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

/// A foreign key whose columns arrive at both ends. One that is declared on a partition holds for the whole
/// table.
struct ImportForeignKey {
    const tables::Reference* reference;
    TableImport* child;
    Positions child_columns;
    TableImport* parent;
    Positions parent_columns;
};

/// Throws if rows would keep referring to keys that are replaced and do not arrive.
std::vector<ImportForeignKey> links_among(const std::vector<TableImport*>& tables,
                                          const std::vector<tables::Reference>& references);

/// Parents before their children, as far as cycles allow.
std::vector<TableImport*> parents_first(const std::vector<TableImport*>& tables,
                                        const std::vector<tables::Reference>& references);

} // namespace peersync::receive
