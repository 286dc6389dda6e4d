// This function is behind the view sync_digest_cache.
#include "pg/sql/function.hpp"
#include "tables/digests/cache_file.hpp"

namespace peersync::api {

PEERSYNC_FUNCTION(peersync_digest_cache_files) {
    for (const tables::CacheEntry& entry : tables::digest_cache_entries()) {
        if (entry.database == MyDatabaseId) {
            call.add_row(entry.connection_id, entry.heap, entry.bytes, entry.last_used);
        }
    }
}

} // namespace peersync::api
