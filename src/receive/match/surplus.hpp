// This unit finds the rows here that the sender lacks, and decides whether the strategy may go on with them.
// Only a row that is in the sender's scope can be surplus.
#pragma once

#include "receive/match/delta.hpp"
#include "receive/match/matched_table.hpp"

namespace peersync::receive {

/// Fills the surplus of a table whose rows match by columns, once its pairs are known.
void find_surplus(MatchedTable& table, const Scope& scope);

/// Throws `too_many_deletes` if that is too large a share of a table. It counts the rows only if it must.
void limit_deletes(const std::string& table, std::int64_t deletes, double max_percent,
                   const std::function<std::int64_t()>& count_rows);

/// Throws if mirror would delete too many rows, or another strategy would keep a row beside its new version.
void check_surplus(MatchedTable& table);

} // namespace peersync::receive
