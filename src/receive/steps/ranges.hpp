// This unit cuts a table into ranges, along its partitions and then along its key.
//
// The ranges cover every row, whatever values the sender has named. They are about match columns only, and
// mean the same on both sites, so a row is in the same range as the row that it matches.
#pragma once

#include "receive/peer/stepped_peer.hpp"
#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

/// Returns ranges of about `rows` rows, or none if the table is to be one step.
std::vector<wire::Condition> ranges_of(const TablePlan& plan, SteppedPeer& peer, std::int64_t rows);

} // namespace peersync::receive
