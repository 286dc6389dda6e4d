// Finding connections, and asking what their rules would say.
#include "api/view_rows.hpp"
#include "pg/core/report.hpp"
#include "policy/secret.hpp"
#include "receive/catalog.hpp"
#include "receive/peer/peer_client.hpp"
#include "receive/pull.hpp"
#include "send/offer/offer.hpp"
#include "store/site/access.hpp"
#include "store/site/site.hpp"
#include "wire/common/pairing.hpp"
#include "workers/ipc/local_client.hpp"

namespace peersync::api {
namespace {

using policy::Direction;
using store::Access;
using store::Connection;
using Text = std::optional<std::string>;

constexpr std::string_view by_direction_and_status =
    "direction = coalesce($1, direction) AND status = coalesce($2, status)";

template <class... Args>
void return_connections(pg::Call& call, std::string_view clauses, const Args&... args) {
    return_view_rows(call, "sync_connections", clauses, args...);
}

std::string site_url_in(const pg::Call& call) {
    return wire::SiteUrl::parse(call.get<std::string>("site_url")).text();
}

/// Only admins may search by a secret, since the result tells whether a guess is right.
void return_with_credential(pg::Call& call, std::string_view credential, const Text& direction,
                            const Text& site_url) {
    store::require_access(Access::admin);
    return_connections(
        call,
        "id = ANY ($1) AND direction = coalesce($2, direction) AND ($3 IS NULL OR site_url = $3) ORDER BY id",
        store::ids_with_credential(credential), direction, site_url);
}

Connection connection_in(const pg::Call& call, Access needed) {
    store::require_access(needed);
    return store::connection_named(call.get<std::string>("connection"));
}

policy::Prospect prospect_in(const pg::Call& call) {
    const Connection connection = connection_in(call, Access::monitor);
    require_direction(connection, Direction::sender);
    return send::Offer{connection}.prospect_of(
        policy::TablePattern::parse(call.get<std::string>("table_name")));
}

/// Only the sender knows its limits. An empty amount is unlimited.
struct SendersQuota {
    policy::Status status;
    std::optional<std::int64_t> downloads_left;
    std::optional<std::int64_t> records_left;
};

SendersQuota ask_for_quota(const Connection& connection) {
    store::require_enabled();
    if (connection.site_url.value().server) {
        return {.status = connection.policy.status, .downloads_left = {}, .records_left = {}};
    }
    workers::LocalClient client;
    receive::PeerClient peer{client, receive::access_through(connection, {})};
    const wire::Json question = wire::Json::object({{"include_quota", true}});
    const wire::Json answer =
        peer.is_peersync() ? peer.post(wire::connection_status_route, question) : wire::Json::object();
    if (answer["quota"].is_null()) {
        throw Error{Reason::not_supported, "\"{}\" does not tell its quota", connection.name}.with_hint(
            "That takes pg_peersync 0.2.0 or later on the sender. Ask its admin.");
    }
    return {.status =
                parse_keyword<policy::Status>(answer["status"].string(), "status of the peer's connection"),
            .downloads_left = answer["quota"]["downloads_left"].optional_integer(),
            .records_left = answer["quota"]["records_left"].optional_integer()};
}

/// A query over all connections must not fail for one sender that cannot be asked.
void return_remaining(pg::Call& call, policy::Quota policy::Policy::*own_limit,
                      std::optional<std::int64_t> SendersQuota::*senders_limit) {
    const Connection connection = connection_in(call, Access::monitor);
    if (connection.direction == Direction::sender) {
        return call.set_result((connection.policy.*own_limit).remaining());
    }
    try {
        call.set_result(ask_for_quota(connection).*senders_limit);
    } catch (const Error& error) {
        // An error that PostgreSQL raised, such as a cancel, leaves the transaction unusable.
        if (!error.reason) {
            throw;
        }
        pg::report(pg::Level::warning, "the quota is not known: " + error.message, error.full_detail(),
                   error.hint);
    }
}

} // namespace

PEERSYNC_FUNCTION(sync_get_connection) {
    const auto text = call.get<Text>("connection");
    if (const std::optional<Connection> connection = text ? store::find_connection(*text) : std::nullopt) {
        return_connection(call, *connection);
    }
}

PEERSYNC_FUNCTION(sync_list_connections) {
    return_connections(call, fmt::format("{} ORDER BY id{}", by_direction_and_status, page_clauses(call)),
                       keyword_argument<Direction>(call, "direction"),
                       keyword_argument<policy::Status>(call, "status"));
}

PEERSYNC_FUNCTION(sync_count_connections) {
    call.add_row(view_rows("count(*)", "sync_connections", by_direction_and_status,
                           keyword_argument<Direction>(call, "direction"),
                           keyword_argument<policy::Status>(call, "status"))
                     .at(0));
}

PEERSYNC_FUNCTION(sync_expiring_soon) {
    return_connections(
        call,
        "status = 'active' AND expires_at > statement_timestamp()"
        " AND expires_at <= statement_timestamp() + $1 * interval '1 hour' ORDER BY expires_at, id",
        amount_argument(call, "hours"));
}

PEERSYNC_FUNCTION(sync_find_by_site_url) {
    return_connections(call, "site_url = $1 AND direction = coalesce($2, direction) ORDER BY id",
                       site_url_in(call), keyword_argument<Direction>(call, "direction"));
}

PEERSYNC_FUNCTION(sync_find_by_token) {
    return_with_credential(call, policy::credential_of(call.get<std::string>("token")), {}, {});
}

PEERSYNC_FUNCTION(sync_find_by_site_url_and_hash) {
    return_with_credential(call, call.get<std::string>("auth_token_hash"), {}, site_url_in(call));
}

PEERSYNC_FUNCTION(sync_find_by_hash_and_direction) {
    return_with_credential(call, call.get<std::string>("auth_token_hash"),
                           keyword_argument<Direction>(call, "direction"), {});
}

PEERSYNC_FUNCTION(sync_validate_connection) {
    store::require_access(Access::admin);
    const std::optional<Connection> connection =
        store::sender_with_credential(policy::credential_of(call.get<Text>("token").value_or("")));
    if (!connection) {
        return call.add_row(false, code_of(Reason::invalid_token), Text{});
    }
    const auto address = store::owner_value<Text>("SELECT host($1)", call.value("client_ip"));
    const std::optional<Error> refusal =
        check_access(connection->policy, {.now = connection->now(), .address = address});
    call.add_row(!refusal, refusal ? Text{code_of(refusal->reason.value())} : std::nullopt, connection->name);
}

PEERSYNC_FUNCTION(sync_validate_download_password) {
    call.set_result(connection_in(call, Access::admin).accepts_password(call.get<Text>("password")));
}

PEERSYNC_FUNCTION(sync_table_allowed) {
    call.set_result(prospect_in(call).allowed);
}

PEERSYNC_FUNCTION(sync_requires_approval) {
    call.set_result(prospect_in(call).needs_approval);
}

PEERSYNC_FUNCTION(sync_preview) {
    const Connection connection = connection_in(call, Access::admin);
    require_direction(connection, Direction::sender);
    store::require_membership(connection.exporting_role());
    const auto pattern = policy::TablePattern::parse(call.get<std::string>("table_name"));
    tables::require_one_table(pattern);
    const wire::Page page{.limit = call.value("row_limit").is_null
                                       ? std::nullopt
                                       : std::optional{amount_argument(call, "row_limit")}};

    const pg::ActingAs reader{connection.exporting_role(), pg::Confinement::restricted};
    const send::Offer offer{connection};
    const Oid table = offer.select({pattern}).at(0);
    receive::read_local_records(offer.source(table), offer.describe(table, wire::Depth::columns), page,
                                [&](std::string_view record) { call.add_row(record); });
}

PEERSYNC_FUNCTION(sync_remaining_downloads) {
    return_remaining(call, &policy::Policy::downloads, &SendersQuota::downloads_left);
}

PEERSYNC_FUNCTION(sync_remaining_records) {
    return_remaining(call, &policy::Policy::records, &SendersQuota::records_left);
}

PEERSYNC_FUNCTION(sync_quota) {
    const Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    const SendersQuota quota = ask_for_quota(connection);
    call.add_row(keyword_of(quota.status), quota.downloads_left, quota.records_left);
}

} // namespace peersync::api
