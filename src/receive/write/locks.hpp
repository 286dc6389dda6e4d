#pragma once

#include "pg/catalog/relation.hpp"

namespace peersync::receive {

struct WantedLock {
    Oid table;
    /// Without it only other pulls and schema changes are kept out, which is enough for adding rows.
    bool blocks_writers;
};

/// Locks tables and their partitions until the transaction ends. Readers are never blocked.
///
/// It never waits long for one table while it holds another, so it is in no deadlock with other pulls, or
/// with an application that writes to the tables in another order.
void lock_targets(std::vector<WantedLock> locks);

} // namespace peersync::receive
