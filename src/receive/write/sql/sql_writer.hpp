// This unit writes tables through ordinary statements, so that every hook, access method, rule and constraint
// runs.
#pragma once

#include "receive/match/matched_table.hpp"

#include <list>

namespace peersync::receive {

/// Writes tables whose rows are all here, and returns the results in their order. A dry run only counts. Call
/// it while the tables are not held open.
std::vector<WrittenTable> write_through_sql(std::list<MatchedTable>& tables, const ImportPlan& plan);

} // namespace peersync::receive
