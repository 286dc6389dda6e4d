// Looking at tables, here or on a peer: sync_list_tables, sync_get_schema and sync_export_records.
#include "pg/catalog/names.hpp"
#include "pg/sql/function.hpp"
#include "receive/catalog.hpp"
#include "receive/pull.hpp"
#include "store/site/access.hpp"
#include "workers/ipc/local_client.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

void with_catalog(const pg::Call& call, const std::function<void(receive::Catalog&)>& use) {
    const auto connection = call.get<std::optional<std::string>>("connection");
    if (!connection) {
        store::require_access(store::Access::pull);
        receive::LocalCatalog catalog;
        return use(catalog);
    }
    workers::LocalClient client;
    const auto password = call.get<std::optional<std::string>>("password");
    receive::PeerCatalog catalog{
        client, receive::access_through(store::connection_to_pull_from(*connection), password)};
    use(catalog);
}

wire::Page page_argument(const pg::Call& call) {
    const wire::Page page{.limit = call.get<std::optional<std::int64_t>>("row_limit"),
                          .offset = call.get<std::optional<std::int64_t>>("row_offset").value_or(0)};
    if (page.limit.value_or(0) < 0 || page.offset < 0) {
        throw Error{Reason::invalid_argument, "row_limit and row_offset must not be negative"}.with_hint(
            "Leave row_limit out to get all rows.");
    }
    return page;
}

} // namespace

PEERSYNC_FUNCTION(sync_list_tables) {
    with_catalog(call, [&](receive::Catalog& catalog) {
        for (const wire::TableDescription& table : catalog.list()) {
            std::vector<std::string> parents;
            for (const policy::TableName& parent : table.depends_on) {
                parents.push_back(pg::quoted(parent));
            }
            call.add_row(pg::quoted(table.name), table.row_count, table.size_bytes, parents,
                         table.requires_approval);
        }
    });
}

PEERSYNC_FUNCTION(sync_get_schema) {
    with_catalog(call, [&](receive::Catalog& catalog) {
        const wire::TableDescription table = catalog.describe(call.get<std::string>("table_name"));
        for (const wire::ColumnDescription& column : table.columns) {
            call.add_row(column.name, column.type, column.nullable,
                         std::ranges::count(table.primary_key, column.name) > 0, column.default_expression);
        }
    });
}

PEERSYNC_FUNCTION(sync_export_records) {
    with_catalog(call, [&](receive::Catalog& catalog) {
        const wire::Page page = page_argument(call);
        catalog.read_records(catalog.describe(call.get<std::string>("table_name")), page,
                             [&](std::string_view record) { call.add_row(record); });
    });
}

} // namespace peersync::api
