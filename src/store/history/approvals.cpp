#include "store/history/approvals.hpp"

#include "pg/server/shared_state.hpp"
#include "store/site/access.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

using wire::Json;

constexpr std::int64_t max_pending_requests = 50;

void require_room_for_request(const Connection& connection) {
    const auto pending = owner_value<std::int64_t>(
        "SELECT count(*) FROM peersync.pull WHERE connection_id = $1 AND status = 'pending_approval'"
        " AND approval_expires_at > clock_timestamp()",
        connection.id);
    if (pending >= max_pending_requests) {
        throw Error{Reason::too_many_pending,
                    "connection \"{}\" has {} requests waiting for approval already", connection.name,
                    pending}
            .with_hint("Have the sender's admin approve or deny those first.");
    }
}

/// Short enough for a NOTIFY, however many tables the request has.
Json summary_of(const PullEntry& request) {
    constexpr std::size_t max_names = 10;
    Json names = Json::array();
    std::int64_t records = 0;
    for (std::size_t i = 0; i < request.transfers.size(); ++i) {
        if (i < max_names) {
            names.push_back(request.transfers[i].table_name);
        }
        records += request.transfers[i].records_requested.value_or(0);
    }
    return Json::object({{"connection", request.connection_name},
                         {"transfer", request.transfers.at(0).uuid},
                         {"requester_ip", request.requester_address},
                         {"tables", names},
                         {"table_count", static_cast<std::int64_t>(request.transfers.size())},
                         {"records_requested", records}});
}

pg::Row pull_named(const std::string& uuid) {
    const pg::Rows pulls =
        owner_query_latest("SELECT uuid, connection_id, current_status FROM peersync.current_pull WHERE id IN"
                           " (SELECT pull_id FROM peersync.transfer WHERE uuid = $1::uuid"
                           " UNION ALL SELECT id FROM peersync.pull WHERE uuid = $1::uuid)",
                           uuid);
    if (pulls.empty()) {
        throw Error{Reason::transfer_not_found, "transfer {} does not exist", uuid}.with_hint(
            "Look in sync_transfers, for the status pending_approval.");
    }
    return pulls.front();
}

bool write_decision(const std::string& pull_uuid, TransferStatus decision,
                    const std::optional<std::string>& reason) {
    const std::string_view assignments =
        decision == TransferStatus::approved
            ? "approved_at = now(), approved_by = $3, approval_expires_at = now() + interval '24 hours'"
            : "denied_at = now(), denied_by = $3, denial_reason = $4, finished_at = now()";
    return !owner_query(fmt::format("UPDATE peersync.pull SET status = $2, {} WHERE uuid = $1::uuid"
                                    " AND status IN ('pending_approval', 'approved') AND status <> $2"
                                    " AND approval_expires_at > clock_timestamp() RETURNING 1",
                                    assignments),
                        pull_uuid, keyword_of(decision), name_of(Actor::caller), reason)
                .empty();
}

} // namespace

std::optional<OpenRequest> find_open_request(const Connection& connection, const std::string& fingerprint) {
    const pg::Rows found = owner_query_latest(
        "SELECT p.uuid, t.uuid AS transfer_uuid, status, filters, denial_reason"
        " FROM peersync.pull AS p JOIN peersync.transfer AS t ON t.pull_id = p.id AND t.position = 1"
        " WHERE connection_id = $1 AND status IN ('pending_approval', 'approved', 'denied') AND fingerprint "
        "= $2"
        " AND approval_expires_at > clock_timestamp()",
        connection.id, fingerprint);
    if (found.empty()) {
        return std::nullopt;
    }
    const pg::Row& row = found.front();
    return OpenRequest{.pull_uuid = row.get<std::string>("uuid"),
                       .transfer_uuid = row.get<std::string>("transfer_uuid"),
                       .status = keyword_in<TransferStatus>(row, "status"),
                       .filters = row.get<Json>("filters"),
                       .denial_reason = row.get<std::optional<std::string>>("denial_reason")};
}

void open_request(const Connection& connection, const PullEntry& request) {
    require_room_for_request(connection);
    record_pull(request.to_json());
    const Json summary = summary_of(request);
    audit({.action = "transfer_requested",
           .connection = &connection,
           .details = summary,
           .actor = Actor::system});
    owner_query("SELECT pg_notify('peersync_approval', $1::text)", summary);
    pg::request_maintenance_at_commit();
}

bool use_approval(const PullEntry& pull) {
    return !owner_query(
                "UPDATE peersync.pull SET status = 'in_progress', provisional = true, fingerprint = NULL,"
                " filters = NULL, started_at = clock_timestamp(), requester_ip = $2::inet,"
                " purpose = $3, strategy = $4"
                " WHERE uuid = $1::uuid AND status = 'approved' AND approval_expires_at > clock_timestamp()"
                " RETURNING 1",
                pull.uuid, pull.requester_address, keyword_of(pull.purpose),
                keyword_of(pull.strategy.value()))
                .empty();
}

void close_denied_request(const std::string& pull_uuid) {
    owner_query("UPDATE peersync.pull SET fingerprint = NULL, filters = NULL WHERE uuid = $1::uuid",
                pull_uuid);
}

std::string decide_request(const std::string& uuid, TransferStatus decision,
                           const std::optional<std::string>& reason) {
    require_access(Access::admin);
    const pg::Row pull = pull_named(uuid);
    auto pull_uuid = pull.get<std::string>("uuid");
    const Connection connection = connection_to_change(pull.get<std::string>("connection_id"));
    const bool approves = decision == TransferStatus::approved;
    if (write_decision(pull_uuid, decision, reason)) {
        audit({.action = approves ? "transfer_approved" : "transfer_denied",
               .connection = &connection,
               .reason = reason,
               .details = Json::object({{"transfer", uuid}})});
        return pull_uuid;
    }
    // Deciding alike twice is no error, so that one statement can go over all transfers of a request.
    if (const auto status = keyword_in<TransferStatus>(pull_named(uuid), "current_status");
        status != decision) {
        throw Error{Reason::illegal_status_change, "cannot {} transfer {}, which is {}",
                    approves ? "approve" : "deny", uuid, keyword_of(status)}
            .with_hint("The peer can ask again, which makes a new request.");
    }
    return pull_uuid;
}

void cancel_open_requests(const Connection& connection, std::string_view why) {
    owner_query("UPDATE peersync.pull SET status = 'cancelled', error_message = $2, finished_at = now(),"
                " fingerprint = NULL, filters = NULL"
                " WHERE connection_id = $1 AND status IN ('pending_approval', 'approved')",
                connection.id, why);
}

} // namespace peersync::store
