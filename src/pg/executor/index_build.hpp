// This unit builds a table's indexes afresh, which costs much less than keeping them up through a large load.
// Until then the indexes lack rows, so nothing may read them.
#pragma once

#include "pg/core/postgres.hpp"

namespace peersync::pg {

/// Takes the locks that rebuild_index() needs, which keep readers out until the transaction ends. Returns
/// false, without waiting, if anyone is writing to the table or using an index.
bool reserve_indexes(Oid table);

/// A unique or an exclusion constraint is checked on the way. pg_stat_progress_create_index shows the build.
void rebuild_index(Oid index);

} // namespace peersync::pg
