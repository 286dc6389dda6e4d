// This unit is the receiver's half of the comparison in wire/stream/difference.hpp. README.md says why it is
// correct.
//
// Rows that both sides have never travel, and count as skipped, which every strategy but append would make of
// them anyway.
#pragma once

#include "receive/match/local_rows.hpp"
#include "receive/peer/peer.hpp"
#include "receive/plan/target_locks.hpp"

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

/// Returns, for each target, whether a comparison gives the very result of a full pull and, unless it is
/// asked for, may pay.
std::vector<bool> choose_comparisons(const std::vector<Target>& targets, Method method);

/// Call it between the start of a table and its rows. It locks writers out before it reads rows that the
/// import may have to delete.
std::optional<Difference> compare(const Target& target, const Filter& filter,
                                  const wire::TableRequest& request, const std::string& encoding,
                                  DeltaSender& sender, TargetLocks& locks);

/// Adds to `locators` the rows here that the sender has no equal of, as they are now. Call it under
/// Rights::for_reading().
void find_differing_rows(const Target& target, const Difference& difference, pg::RowStore& locators);

} // namespace peersync::receive
