// The receiver's half of wire/stream/difference.hpp. Rows that both sides have never travel, and count as
// skipped, which every strategy but append would make of them anyway.
#pragma once

#include "receive/peer/peer.hpp"
#include "receive/staging/table_import.hpp"

namespace peersync::receive {

/// Marks the tables that are to be compared: those for which that gives the very result of a full pull and,
/// unless it is asked for, may pay.
void choose_comparisons(const std::vector<TableImport*>& tables, Method method,
                        const std::optional<wire::ComparisonRequest>& comparison);

/// Between the start of a table and its rows. If only a difference follows, it sets TableImport::differing.
void compare(TableImport& table, DeltaSender& sender, const std::string& encoding);

} // namespace peersync::receive
