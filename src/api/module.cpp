#include "pg/core/guard.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/shared_memory.hpp"
#include "pg/sql/loose_arguments.hpp"
#include "tables/digests/cache_file.hpp"
#include "workers/network/databases.hpp"
#include "workers/pool/worker_process.hpp"

extern "C" {
PG_MODULE_MAGIC;
}

namespace peersync::api {
namespace {

void load() {
    pg::settings::define();
    pg::type_loose_parameters();
    if (!process_shared_preload_libraries_in_progress) {
        return;
    }
    pg::request_shared_memory();
    // pg_upgrade's servers must serve nobody and change nothing.
    if (!IsBinaryUpgrade) {
        workers::register_network_worker();
        workers::watch_for_dropped_databases();
        tables::watch_for_dropped_tables();
    }
}

} // namespace

extern "C" PGDLLEXPORT void _PG_init() {
    pg::boundary(load);
}

} // namespace peersync::api
