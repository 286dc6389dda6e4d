// Building an index once costs much less than keeping it up through a large load.
#pragma once

#include "pg/core/postgres.hpp"

namespace peersync::pg {

/// Takes the locks that rebuild_indexes() needs, which keep readers out until the transaction ends. False,
/// without waiting, if anyone is using an index.
bool reserve_indexes(Oid table);

/// Unique and exclusion constraints are checked on the way.
void rebuild_indexes(Oid table);

} // namespace peersync::pg
