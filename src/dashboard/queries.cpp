#include "dashboard/queries.hpp"

#include "pg/core/report.hpp"
#include "store/site/access.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::dashboard {
namespace {

/// In each statement, `{0}` stands for the extension's schema.
constexpr std::string_view state_sql = R"(
    SELECT json_build_object(
        'site', {0}.sync_get_config(), 'role', current_user, 'is_admin', $3, 'now', now(),
        'connections', ARRAY(
            SELECT row_to_json(c) FROM (
                SELECT id, name, direction, status, site_url, allowed_tables, approval_mode, max_downloads,
                       downloads_used, max_records_total, records_downloaded, expires_at, o.last_success,
                       coalesce(revoked_reason, suspended_reason, expired_reason) AS reason
                FROM {0}.sync_connections JOIN (SELECT name, last_success FROM {0}.sync_overview) AS o USING (name)
                ORDER BY status = 'revoked', lower(name) LIMIT 1000) AS c),
        'running', ARRAY(
            SELECT row_to_json(p) FROM (
                SELECT pull_uuid, connection, direction, table_name, phase, rows_done, rows_total, percent,
                       rows_per_second, extract(epoch FROM time_left) AS seconds_left, table_number, table_count
                FROM {0}.sync_progress) AS p),
        'requests', ARRAY(
            SELECT row_to_json(r) FROM (
                SELECT min(uuid::text) AS uuid, connection, purpose, requester_ip, requested_at,
                       json_agg(json_build_object('name', table_name, 'columns', columns, 'filter', filter,
                                                  'records', records_requested) ORDER BY table_name) AS tables
                FROM {0}.sync_transfers WHERE approval_expires_at > now() AND status = 'pending_approval'
                GROUP BY pull_uuid, connection, purpose, requester_ip, requested_at
                ORDER BY requested_at LIMIT 200) AS r),
        'health', ARRAY(SELECT row_to_json(h) FROM {0}.sync_health AS h ORDER BY state = 'ok' LIMIT 1000),
        'history', ARRAY(
            SELECT row_to_json(p) FROM (
                SELECT pull_uuid, connection, direction, label, status, purpose, tables[:3],
                       cardinality(tables) AS table_count, records_transferred AS records, requested_at,
                       extract(epoch FROM duration) AS seconds, error_reason, error_message
                FROM {0}.sync_pulls
                WHERE ($1::bigint IS NULL OR connection_id = $1::bigint) AND (NOT $2 OR error_message IS NOT NULL)
                LIMIT 120) AS p),
        'audit', ARRAY(
            SELECT row_to_json(a) FROM (
                SELECT id, at, actor, action, connection, reason, left(details::text, 300) AS details
                FROM {0}.sync_audit ORDER BY id DESC LIMIT 60) AS a)))";

struct Action {
    std::string_view name;
    /// `$1` is the request. A value that the statement returns is the invite.
    std::string_view sql;
};

constexpr std::array actions{
    Action{"approve_request", "SELECT FROM {0}.sync_approve_transfer(($1 ->> 'target')::uuid)"},
    Action{"deny_request", "SELECT FROM {0}.sync_deny_transfer(($1 ->> 'target')::uuid, $1 ->> 'reason')"},
    Action{"cancel", "SELECT FROM {0}.sync_cancel(($1 ->> 'target')::uuid)"},
    Action{"approve", "SELECT FROM {0}.sync_approve_connection($1 ->> 'target')"},
    Action{"suspend", "SELECT FROM {0}.sync_suspend_connection($1 ->> 'target', $1 ->> 'reason')"},
    Action{"reactivate", "SELECT FROM {0}.sync_reactivate_connection($1 ->> 'target')"},
    Action{"revoke", "SELECT FROM {0}.sync_revoke_connection($1 ->> 'target', $1 ->> 'reason')"},
    Action{"create", R"(
        SELECT invite FROM {0}.sync_create_connection($1 ->> 'name', approve => true,
            allowed_tables => ARRAY[coalesce($1 ->> 'tables', '')], approval_mode => $1 ->> 'approval_mode',
            run_as => $1 ->> 'run_as', max_downloads => ($1 ->> 'max_downloads')::bigint,
            expires_at => now() + ($1 ->> 'days')::integer * interval '1 day'))"},
};

std::string in_own_schema(std::string_view sql) {
    return fmt::format(fmt::runtime(sql), store::public_schema());
}

} // namespace

std::string read_state(const std::optional<std::string>& connection_id, bool only_failures) {
    return pg::query_value<std::string>(in_own_schema(state_sql), connection_id, only_failures,
                                        store::has_access(store::Access::admin));
}

wire::Json act(const wire::Json& request) {
    const std::string name = request["action"].string();
    const auto* action = std::ranges::find(actions, name, &Action::name);
    if (action == actions.end()) {
        throw Error{Reason::invalid_argument, "there is no action \"{}\"", printable(name, 40)};
    }
    const pg::KeptWarnings warnings;
    const pg::Rows rows = pg::query(in_own_schema(action->sql), request);
    const bool has_invite = !rows.empty() && !rows.front().values().empty();
    return wire::Json::object(
        {{"success", true},
         {"invite", has_invite ? rows.front().get<std::optional<std::string>>() : std::nullopt},
         {"warnings", warnings.lines}});
}

} // namespace peersync::dashboard
