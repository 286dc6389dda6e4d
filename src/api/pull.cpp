// sync_pull, sync_diff, sync_schema_diff and sync_import_records.
#include "receive/pull.hpp"

#include "api/view_rows.hpp"
#include "pg/sql/function.hpp"
#include "receive/open_peer.hpp"
#include "receive/records.hpp"
#include "receive/row_diff.hpp"
#include "store/history/labels.hpp"
#include "store/site/access.hpp"
#include "workers/ipc/local_client.hpp"
#include "workers/ipc/writer.hpp"

namespace peersync::api {
namespace {

void add_result(pg::Call& call, const store::Transfer& transfer, bool dry_run) {
    const store::RowCounts& counts = transfer.counts.value();
    call.add_row(transfer.table_name, dry_run ? "dry_run" : "completed", counts.created, counts.updated,
                 counts.skipped, counts.deleted, counts.failed, transfer.bytes, transfer.uuid);
}

} // namespace

PEERSYNC_FUNCTION(sync_pull) {
    workers::LocalClient client;
    workers::IpcWriter autonomous_writer;
    const store::Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    const receive::PullArguments arguments = receive::pull_arguments(call, connection.default_strategy);
    store::refuse_reserved_label(arguments.label);
    const auto password = call.get<std::optional<std::string>>("password");
    store::PullHistory history = receive::start_history(connection, arguments, autonomous_writer);
    for (const store::Transfer& transfer :
         receive::pull(connection, password, arguments, client, history, autonomous_writer)) {
        add_result(call, transfer, arguments.options.dry_run);
    }
}

PEERSYNC_FUNCTION(sync_diff) {
    workers::LocalClient client;
    workers::IpcWriter autonomous_writer;
    const store::Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    const receive::PullArguments arguments = receive::diff_arguments(call);
    const auto row_limit =
        call.value("row_limit").is_null ? std::nullopt : std::optional{amount_argument(call, "row_limit")};
    const auto password = call.get<std::optional<std::string>>("password");
    store::PullHistory history = receive::start_history(connection, arguments, autonomous_writer);
    receive::pull(connection, password, arguments, client, history, autonomous_writer,
                  receive::showing_differences(row_limit, [&](const receive::DifferingRow& row) {
                      call.add_row(row.table, row.key, keyword_of(row.discrepancy), row.columns, row.here,
                                   row.there);
                  }));
}

PEERSYNC_FUNCTION(sync_schema_diff) {
    workers::LocalClient client;
    const store::Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    const receive::PullArguments arguments = receive::schema_diff_arguments(call);
    const std::unique_ptr<receive::Peer> peer = receive::open_peer(
        client, receive::access_through(connection, call.get<std::optional<std::string>>("password")));
    for (const receive::SchemaChange& change : receive::schema_differences(connection, *peer, arguments)) {
        call.add_row(change.object, change.difference,
                     change.ways.empty() ? std::nullopt : std::optional{change.sql()},
                     change.level && change.level != receive::AlterSchema::all);
    }
}

PEERSYNC_FUNCTION(sync_import_records) {
    store::require_access(store::Access::pull);
    add_result(call, receive::import_records(receive::import_arguments(call)), false);
}

} // namespace peersync::api
