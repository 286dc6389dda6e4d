// This unit says which tables are compared by digests, and what a comparison leaves to the later stages.
// README.md says why it is correct.
//
// Rows that both sides have never travel, and count as skipped, which every strategy but append would make of
// them anyway.
#pragma once

#include "receive/match/local_rows.hpp"
#include "receive/peer/peer.hpp"

namespace peersync::receive {

/// What a comparison has found, if the sender goes on to send only the rows that differ.
struct Difference {
    /// The number of rows that need no sending.
    std::int64_t unchanged;
    /// The number of rows in scope on the sender.
    std::int64_t senders_rows;
    /// The locators that the rows had which the sender has no equal of. It is null unless they will be
    /// needed.
    std::unique_ptr<pg::RowStore> only_here = {};
};

/// The rows here that the sender has spoken for.
struct Scope {
    Filter filter;
    std::optional<Difference> difference = {};
};

/// Returns a request for each target where a comparison gives the very result of a full pull and, unless it
/// is asked for, may pay.
std::vector<std::optional<wire::ComparisonRequest>> choose_comparisons(const std::vector<Target>& targets,
                                                                       Method method, const Peer& peer);

/// Adds to `locators` the rows here that the sender has no equal of, as they are now. Call it under
/// Rights::for_reading().
void find_differing_rows(const Target& target, const Difference& difference, pg::RowStore& locators);

} // namespace peersync::receive
