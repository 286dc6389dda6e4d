#include "workers/network/databases.hpp"

#include "pg/core/transaction.hpp"
#include "workers/ipc/client.hpp"

extern "C" {
#include <access/heapam.h>
#include <access/htup_details.h>
#include <access/table.h>
#include <access/tableam.h>
#include <catalog/objectaccess.h>
#include <catalog/pg_database.h>
}

namespace peersync::workers {
namespace {

object_access_hook_type next_access_hook = nullptr;

/// The server calls this once it has checked the right to drop, and before it looks for other sessions.
void on_object_access(ObjectAccessType access, Oid catalog, Oid object, int part, void* argument) {
    if (next_access_hook != nullptr) {
        next_access_hook(access, catalog, object, part, argument);
    }
    if (access == OAT_DROP && catalog == DatabaseRelationId && object != MyDatabaseId) {
        pg::boundary([&] {
            if (std::optional<IpcClient> channel = IpcClient::try_open()) {
                channel->send(Kind::database_dropping, encode(DatabaseId{object}));
            }
        });
    }
}

} // namespace

std::vector<Database> list_databases() {
    return pg::in_transaction([] {
        std::vector<Database> databases;
        // Indexes cannot be used without a database.
        Relation catalog = pg::call(table_open, DatabaseRelationId, AccessShareLock);
        TableScanDesc scan = pg::call(table_beginscan_catalog, catalog, 0, nullptr);
        while (HeapTuple tuple = pg::call(heap_getnext, scan, ForwardScanDirection)) {
            const auto* row = reinterpret_cast<Form_pg_database>(GETSTRUCT(tuple));
            if (row->datallowconn && row->datconnlimit != DATCONNLIMIT_INVALID_DB) {
                databases.push_back({row->oid, NameStr(row->datname), row->datistemplate});
            }
        }
        pg::call(table_endscan, scan);
        pg::call(table_close, catalog, AccessShareLock);
        return databases;
    });
}

void watch_for_dropped_databases() {
    next_access_hook = std::exchange(object_access_hook, on_object_access);
}

} // namespace peersync::workers
