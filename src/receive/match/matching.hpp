// This unit finds which incoming rows are already here, and which rows here the sender lacks.
//
// PostgreSQL's joins do the work, so it uses an index where that pays, spills what does not fit, and obeys
// row security. Where a match is ambiguous, no row is guessed at.
#pragma once

#include "receive/match/delta.hpp"
#include "receive/match/matched_table.hpp"

namespace peersync::receive {

/// Fills the table's pairs and surplus. Throws where the strategy could lose or double rows.
void match_rows(MatchedTable& table, const Scope& scope);

/// Returns whether writing the table would insert, update or delete a row.
bool has_changes(MatchedTable& table);

} // namespace peersync::receive
