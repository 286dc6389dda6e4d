#include "pg/executor/index_build.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/relation.hpp"

#include <algorithm>

extern "C" {
#include <access/xact.h>
#include <catalog/index.h>
#include <utils/lsyscache.h>
}

namespace peersync::pg {

bool reserve_indexes(Oid table) {
    const OpenRelation relation{table, NoLock};
    return try_lock_table(table, ShareLock) && std::ranges::all_of(relation.indexes(), [](Oid id) {
               if (!try_lock_table(id, AccessExclusiveLock)) {
                   return false;
               }
               // A cursor of this very session may have it open; and a rebuild would make an invalid index
               // valid.
               const OpenRelation index{id, NoLock};
               return index->rd_refcnt == 1 && index->rd_index->indisvalid;
           });
}

void rebuild_index(Oid index) {
    ReindexParams parameters{};
    parameters.options = REINDEXOPT_REPORT_PROGRESS;
    const char persistence = call(get_rel_persistence, index);
#if PG_VERSION_NUM >= 170000
    call(reindex_index, nullptr, index, false, persistence, &parameters);
#else
    call(reindex_index, index, false, persistence, &parameters);
#endif
    call(CommandCounterIncrement);
}

} // namespace peersync::pg
