// This unit compares a table with that of a plain server, by digests that both compute with the same SQL.
// README.md says why that is correct.
//
// A hash of its key puts each row into a group, and the sides compare the sums of the digests in each group:
// first in groups of about a dozen rows, then key by key within the groups that differ.
#pragma once

#include "receive/match/delta.hpp"
#include "receive/plain/server_query.hpp"
#include "receive/plan/target_locks.hpp"

namespace peersync::receive {

struct DifferingRows {
    Difference difference;
    /// The condition that the server's rows meet unless they are here already.
    std::string condition;
};

/// Returns nothing if all rows are to be sent. It locks writers out before it reads rows that the import may
/// have to delete.
std::optional<DifferingRows> compare_group_sums(ServerLink& link, const ServerQuery& query,
                                                const Target& target, TargetLocks& locks);

} // namespace peersync::receive
