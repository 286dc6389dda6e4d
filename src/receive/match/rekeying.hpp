// This unit gives incoming rows their keys here, and points the references among them at those, before any is
// written.
//
// Under append, and with match_on, a row's key here is not the sender's. A reference that cannot follow its
// parent is rejected, since it would point at another row.
#pragma once

#include "receive/match/matching.hpp"

#include <list>

namespace peersync::receive {

/// Rows that wait to be written, and the rows here that they are to be matched with.
struct WaitingTable {
    ReceivedRows& rows;
    const Scope& scope;
};

/// Matches the tables, which come parents first, and gives their rows new keys where the strategy asks for
/// it.
std::list<MatchedTable> match_and_rekey(const std::vector<WaitingTable>& tables,
                                        const std::vector<tables::Reference>& references);

/// The key of a rejected row that has no match may belong to another row here, which the rows that refer to
/// it must not take for their parent.
void reject_children_of_rejected(std::list<MatchedTable>& tables,
                                 const std::vector<tables::Reference>& references);

} // namespace peersync::receive
