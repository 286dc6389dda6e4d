// Under append, and with match_on, a row's key here is not the sender's. This gives the waiting rows their
// keys, and points the references among them at those, before anything is written.
#pragma once

#include "receive/staging/table_import.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

bool changes_keys(const TableImport& table);

/// `tables` have all their rows waiting, and come parents first. They are matched on the way.
void rekey(const std::vector<TableImport*>& tables, const std::vector<tables::Reference>& references);

/// The key of a rejected row that has no match may belong to another row here, which the rows that refer to
/// it must not take for their parent.
void reject_children_of_rejected(const std::vector<TableImport*>& tables,
                                 const std::vector<tables::Reference>& references);

} // namespace peersync::receive
