// This unit finds the rows here that the sender lacks, and decides whether the strategy may go on with them.
// Only a row that is in the sender's scope can be surplus.
#pragma once

#include "receive/match/delta.hpp"
#include "receive/match/matched_table.hpp"

namespace peersync::receive {

/// Below this, a share says nothing: emptying a table of three rows is no accident.
constexpr std::int64_t always_deletable_rows = 100;

/// Fills the surplus of a table whose rows match by columns, once its pairs are known.
void find_surplus(MatchedTable& table, const Scope& scope);

/// Throws if mirror would delete too many rows, or another strategy would keep a row beside its new version.
void check_surplus(MatchedTable& table);

} // namespace peersync::receive
