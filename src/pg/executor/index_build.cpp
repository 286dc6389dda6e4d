#include "pg/executor/index_build.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/relation.hpp"

#include <algorithm>

extern "C" {
#include <catalog/index.h>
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

void rebuild_indexes(Oid table) {
    ReindexParams options{};
#if PG_VERSION_NUM >= 170000
    call(reindex_relation, nullptr, table, REINDEX_REL_CHECK_CONSTRAINTS, &options);
#else
    call(reindex_relation, table, REINDEX_REL_CHECK_CONSTRAINTS, &options);
#endif
}

} // namespace peersync::pg
