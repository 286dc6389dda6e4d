#include "store/history/rejected_rows.hpp"

#include "pg/server/shared_state.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {

void add_rejected_rows(const std::string& transfer, Oid table, const std::string& table_name,
                       const RejectedRows& rows) {
    owner_query("SELECT peersync.add_rejected_rows($1::uuid, $2, $3, $4, $5::jsonb[], $6)", transfer, table,
                table_name, GetUserId(), rows.records, rows.errors);
    pg::request_maintenance_at_commit();
}

} // namespace peersync::store
