// No pull waits for a lock for ever.
#pragma once

#include "pg/core/guard.hpp"

extern "C" {
#include <storage/lockdefs.h>
}

namespace peersync::pg {

/// As a value for lock_timeout: the shorter of that and peersync.lock_timeout.
std::string lock_timeout_of_pulls();

/// Until the transaction ends. If the wait is too long, the error names the table.
void lock_table(Oid table, LOCKMODE mode);

/// Gives PostgreSQL's own error for a lock that was not to be had a reason and a hint.
void explain_lock_timeout(Error& error);

} // namespace peersync::pg
