// Transfers: approving them, adding to them and reading them.
#include "api/view_rows.hpp"
#include "pg/server/shared_state.hpp"
#include "store/history/approvals.hpp"
#include "store/history/labels.hpp"
#include "store/history/pull_lock.hpp"
#include "store/site/access.hpp"
#include "store/site/audit.hpp"

namespace peersync::api {
namespace {

using store::TransferStatus;
using Text = std::optional<std::string>;

void return_pull(pg::Call& call, const std::string& uuid) {
    return_view_rows(call, "sync_transfers", "pull_uuid = $1::uuid ORDER BY table_name", uuid);
}

/// A transfer is sent or received, but people also write the direction of its connection.
std::optional<store::Flow> flow_in(const pg::Call& call) {
    const auto typed = call.get<Text>("direction");
    if (!typed) {
        return std::nullopt;
    }
    const std::string word = lowered(trimmed(*typed));
    return parse_keyword<store::Flow>(word == "sender"     ? "send"
                                      : word == "receiver" ? "receive"
                                                           : *typed,
                                      "direction");
}

} // namespace

PEERSYNC_FUNCTION(sync_approve_transfer) {
    return_pull(call, decide_request(call.get<std::string>("transfer"), TransferStatus::approved, {}));
}

PEERSYNC_FUNCTION(sync_deny_transfer) {
    return_pull(call, decide_request(call.get<std::string>("transfer"), TransferStatus::denied,
                                     call.get<Text>("reason")));
}

PEERSYNC_FUNCTION(sync_expect_label) {
    store::expect_label(store::connection_to_change(call.get<std::string>("connection")),
                        store::label_in(call), call.value("due_every"));
}

PEERSYNC_FUNCTION(sync_retire_label) {
    store::retire_label(store::connection_to_change(call.get<std::string>("connection")),
                        store::label_in(call));
}

PEERSYNC_FUNCTION(sync_create_transfer) {
    const store::Connection connection = store::connection_to_change(call.get<std::string>("connection"));
    store::PullEntry entry{connection};
    entry.flow = flow_in(call).value_or(entry.flow);
    entry.status = parse_keyword<TransferStatus>(call.get<std::string>("status"), "status");
    entry.provisional = false;
    entry.initiated_by = name_of(store::Actor::caller);
    store::Transfer& transfer =
        entry.transfers.emplace_back(std::string{trimmed(call.get<std::string>("table_name"))});
    if (transfer.table_name.empty()) {
        throw Error{Reason::invalid_argument, "table_name must not be empty"}.with_hint(
            "Name the table that was transferred.");
    }
    if (entry.status == TransferStatus::in_progress) {
        throw Error{Reason::invalid_argument,
                    "a transfer cannot be recorded as in_progress, since nothing would end it"}
            .with_hint("Record it once it has ended.");
    }
    transfer.records = amount_argument(call, "records_transferred");
    transfer.bytes = amount_argument(call, "bytes_transferred");

    store::record_pull(entry.to_json());
    store::audit({.action = "transfer_recorded",
                  .connection = &connection,
                  .details = wire::Json::object({{"transfer", transfer.uuid}})});
    pg::request_maintenance_at_commit();
    return_pull(call, entry.uuid);
}

PEERSYNC_FUNCTION(sync_list_transfers) {
    const auto connection = call.get<Text>("connection");
    const std::optional<store::Flow> flow = flow_in(call);
    return_view_rows(call, "sync_transfers",
                     "($1 IS NULL OR connection_id = $1) AND direction = coalesce($2, direction)"
                     " AND status = coalesce($3, status) ORDER BY requested_at DESC, pull_uuid, table_name" +
                         page_clauses(call),
                     connection ? std::optional{store::connection_named(*connection).id} : std::nullopt,
                     flow ? Text{keyword_of(*flow)} : std::nullopt,
                     keyword_argument<TransferStatus>(call, "status"));
}

PEERSYNC_FUNCTION(sync_connection_stats) {
    const store::Connection connection = store::connection_named(call.get<std::string>("connection"));
    const pg::Rows totals = view_rows("total_transfers, total_records_transferred, total_bytes_transferred",
                                      "sync_connections", "id = $1", connection.id);
    if (totals.empty()) {
        store::require_access(store::Access::monitor, connection);
    }
    call.add_row(totals.at(0));
}

PEERSYNC_FUNCTION(peersync_abandoned_among) {
    for (const std::string& uuid : store::abandoned_among(call.get<std::vector<std::string>>("running"))) {
        call.add_row(uuid);
    }
}

} // namespace peersync::api
