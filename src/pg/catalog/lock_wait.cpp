#include "pg/catalog/lock_wait.hpp"

#include "pg/catalog/names.hpp"
#include "pg/server/settings.hpp"

extern "C" {
#include <storage/lmgr.h>
#include <storage/proc.h>
#include <utils/lsyscache.h>
}

namespace peersync::pg {

std::string lock_timeout_of_pulls() {
    const std::int64_t own = settings::lock_timeout().count();
    return std::to_string(own == 0 || (LockTimeout != 0 && LockTimeout < own) ? LockTimeout : own);
}

void lock_table(Oid table, LOCKMODE mode) {
    if (call(ConditionalLockRelationOid, table, mode)) {
        return;
    }
    // After the error no catalog may be read.
    const std::string name = call(get_rel_name, table) == nullptr ? "" : quoted(table_name(table));
    try {
        call(LockRelationOid, table, mode);
    } catch (Error& error) {
        explain_lock_timeout(error);
        if (error.reason == Reason::lock_timeout) {
            error.message = fmt::format("could not lock table \"{}\" in time", name);
        }
        throw;
    }
}

void explain_lock_timeout(Error& error) {
    if (!error.reason && error.sqlstate == sqlstate_of(Reason::lock_timeout)) {
        error.reason = Reason::lock_timeout;
        error.hint =
            "Another transaction holds the lock; pg_locks on that server shows which. Try again when it "
            "has ended, or raise peersync.lock_timeout and lock_timeout there.";
    }
}

} // namespace peersync::pg
