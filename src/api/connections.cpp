// Making and changing connections.
#include "api/review/auto_sync_review.hpp"
#include "api/review/rule_review.hpp"
#include "api/view_rows.hpp"
#include "pg/core/report.hpp"
#include "pg/server/shared_state.hpp"
#include "policy/secret.hpp"
#include "receive/peer/peer_client.hpp"
#include "store/lifecycle/codes.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/lifecycle/registrations.hpp"
#include "store/site/access.hpp"
#include "store/site/site.hpp"
#include "store/site/usage.hpp"
#include "wire/common/invite.hpp"
#include "workers/ipc/local_client.hpp"

namespace peersync::api {
namespace {

using policy::Direction;
using policy::Step;
using store::Connection;
using Text = std::optional<std::string>;
using wire::Json;

store::SettingChanges settings_in(const pg::Call& call) {
    store::SettingChanges changes;
    for (const std::string& name : call.argument_names()) {
        if (store::is_setting(name) && !call.value(name).is_null) {
            changes.values.emplace(name, call.value(name));
        }
    }
    return changes;
}

store::SettingChanges initial_settings(const pg::Call& call, Direction direction) {
    if (call.value("allowed_tables").is_null) {
        throw Error{Reason::invalid_argument, "allowed_tables must not be null"}.with_hint(
            "Use '{{*}}' for every table, or '{{}}' for none.");
    }
    store::SettingChanges changes = settings_in(call);
    if (direction == Direction::receiver && call.get<std::string>("allowed_tables") == "{*}") {
        changes.values.erase("allowed_tables");
    }
    return changes;
}

std::string token_in(const pg::Call& call) {
    const auto typed = call.get<Text>("token");
    if (!typed) {
        return policy::new_token();
    }
    constexpr std::size_t safe_bytes = 20;
    std::string token = store::checked_token(*typed);
    if (token.size() < safe_bytes) {
        pg::report(pg::Level::warning, "the token is short enough to be guessed", {},
                   "Leave it out, and a random one is made.");
    }
    return token;
}

store::NewConnection wanted_by(const pg::Call& call) {
    const auto site_url = call.get<Text>("site_url");
    store::NewConnection wanted{
        .name = call.get<std::string>("name"),
        .direction = parse_keyword<Direction>(call.get<std::string>("direction"), "direction"),
        .site_url = site_url ? std::optional{wire::SiteUrl::parse(*site_url)} : std::nullopt,
        .token = token_in(call)};
    if (wanted.direction == Direction::receiver && !site_url) {
        throw Error{Reason::invalid_argument, "a receiver connection needs a site_url"}.with_hint(
            "sync_connect() makes one from the sender's invite.");
    }
    if (!call.value("remote_password").is_null && (wanted.direction == Direction::receiver || !site_url)) {
        throw Error{Reason::invalid_argument,
                    "remote_password is only for registering a sender connection at a site_url"}
            .with_hint("The password that a peer gives when it pulls is download_password.");
    }
    return wanted;
}

/// An invite does not show its URL, and another admin may have set it.
void tell_who_chose(const wire::SiteUrl& url) {
    const pg::Rows last = store::owner_query(
        "SELECT actor FROM (SELECT actor FROM peersync.audit WHERE action IN ('sync_enabled', 'site_updated')"
        " AND details ? 'site_url' ORDER BY id DESC LIMIT 1) AS last"
        " WHERE actor <> $1 AND actor NOT IN (SELECT rolname FROM pg_roles WHERE rolsuper)",
        name_of(store::Actor::caller));
    if (!last.empty()) {
        pg::report(pg::Level::notice, fmt::format(R"(the invite leads to {}, as role "{}" has set it)",
                                                  url.text(), last.front().get<std::string>()));
    }
}

Text invite_for(const Connection& connection, const std::string& secret,
                wire::Invite::Kind kind = wire::Invite::Kind::token) {
    if (connection.direction != Direction::sender) {
        return std::nullopt;
    }
    const store::Site site = store::this_site();
    const std::optional<wire::SiteUrl> url = url_of(site);
    if (!url) {
        pg::report(pg::Level::warning, "there is no invite, since this site has no URL", {},
                   "Set peersync.listen_addresses, then call sync_regenerate_token().");
        return std::nullopt;
    }
    tell_who_chose(*url);
    if (!site.enabled) {
        pg::report(pg::Level::notice, "the invite will work once sync is enabled", {},
                   "Run SELECT sync_enable().");
    }
    return wire::Invite{.url = *url, .kind = kind, .secret = secret}.text();
}

wire::Registration registration_for(const store::Connection& connection, const std::string& token,
                                    const Text& password) {
    store::require_enabled();
    const store::Site site = store::this_site();
    const std::optional<wire::SiteUrl> own_url = url_of(site);
    if (!own_url) {
        throw Error{Reason::invalid_argument, "this site has no URL"}.with_hint(
            "Set peersync.listen_addresses.");
    }
    return {.sender_url = *own_url,
            .name = site.name,
            .token = token,
            .password = password,
            .sender_key = store::sender_key_for(connection.site_url.value()),
            .replaces = !store::has_twin(connection)};
}

policy::Status deliver_registration(const store::Connection& connection, const std::string& token,
                                    const Text& password) {
    workers::LocalClient client;
    const wire::SiteUrl& url = connection.site_url.value();
    receive::PeerClient peer{client, {.name = url.text(), .url = url, .credential = {}}};
    const wire::Json answer =
        peer.post(wire::register_route, registration_for(connection, token, password).to_json());
    return parse_keyword<policy::Status>(answer["connection_status"].string(),
                                         "status of the peer's connection");
}

constexpr std::string_view registration_failed = "failed: ";

/// Asks the peer at a new sender connection's site_url to make the matching receiver connection, and returns
/// that connection's status. A failure is a warning, and the result is then "failed: " and the cause.
std::string register_with_peer(const store::Connection& connection, const std::string& token,
                               const Text& password) {
    try {
        return keyword_of(deliver_registration(connection, token, password));
    } catch (const Error& error) {
        // An error that PostgreSQL raised, such as a cancel, leaves the transaction unusable.
        if (!error.reason) {
            throw;
        }
        pg::report(pg::Level::warning, "the connection was not registered: " + error.message,
                   error.full_detail(),
                   fmt::format("The invite still works with sync_connect() there. {}", error.hint));
        return std::string{registration_failed} + store::storable(error.message);
    }
}

pg::Duration validity_of_code(const pg::Call& call) {
    const auto validity = call.get<pg::Duration>("valid_for");
    if (validity <= pg::Duration::zero() || validity > std::chrono::days{7}) {
        throw Error{Reason::invalid_argument, "valid_for must be above zero and at most 7 days"}.with_hint(
            "A code is short enough to be guessed in time. An invite from sync_create_connection() lasts.");
    }
    return validity;
}

Connection create(const store::NewConnection& wanted, const store::SettingChanges& settings) {
    auto [connection, differences] = change_settings(store::insert_connection(wanted), settings);
    review_table_rules(connection, settings);
    review_auto_sync_options(connection);
    store::audit_creation(connection, differences);
    return connection;
}

Connection connection_to_change(const pg::Call& call) {
    return store::connection_to_change(call.get<std::string>("connection"));
}

void take_step(pg::Call& call, Step step, const Text& reason = {}) {
    const Connection connection = connection_to_change(call);
    store::take_step(connection, step, reason);
    return_connection(call, connection);
}

} // namespace

PEERSYNC_FUNCTION(sync_create_connection) {
    store::require_access(store::Access::admin);
    const store::NewConnection wanted = wanted_by(call);
    const store::SettingChanges settings = initial_settings(call, wanted.direction);
    const bool approve = call.get<bool>("approve");

    const Connection connection = create(wanted, settings);
    const Text invite = invite_for(connection, wanted.token);
    const Text registration =
        connection.direction == Direction::sender && connection.site_url
            ? Text{register_with_peer(connection, wanted.token, call.get<Text>("remote_password"))}
            : std::nullopt;
    const bool is_active = approve || (registration && !registration->starts_with(registration_failed));
    if (is_active) {
        store::take_step(connection, Step::approve);
    }
    call.add_row(connection.uuid, connection.name,
                 keyword_of(is_active ? policy::Status::active : policy::Status::pending), wanted.token,
                 invite, registration);
}

PEERSYNC_FUNCTION(sync_create_code) {
    store::require_access(store::Access::admin);
    const pg::Timestamp expires_at = pg::now() + validity_of_code(call);
    store::SettingChanges settings = initial_settings(call, Direction::sender);
    // A PhoenixKit receiver reads a few hundred rows a request, and expects no limit on a code.
    settings.values.emplace("rate_limit_requests_per_minute", pg::to_value(6000));
    const store::NewConnection wanted{
        .name = "code_" + policy::new_uuid().substr(0, 8), .site_url = {}, .token = policy::new_token()};

    const Connection connection = create(wanted, settings);
    const std::string code = store::issue_code(connection, expires_at);
    call.add_row(code, invite_for(connection, code, wire::Invite::Kind::code), expires_at);
}

PEERSYNC_FUNCTION(sync_update_connection) {
    store::SettingChanges changes = settings_in(call);
    changes.reset =
        call.get<std::optional<std::vector<std::string>>>("reset").value_or(std::vector<std::string>{});
    const Connection former = connection_to_change(call);
    const auto [connection, differences] = change_settings(former, changes);
    review_table_rules(connection, changes, former.new_columns);
    review_auto_sync_options(connection);
    store::audit_update(connection, differences);
    return_connection(call, connection);
}

PEERSYNC_FUNCTION(sync_approve_connection) {
    take_step(call, Step::approve);
}

PEERSYNC_FUNCTION(sync_suspend_connection) {
    take_step(call, Step::suspend, call.get<Text>("reason"));
}

PEERSYNC_FUNCTION(sync_reactivate_connection) {
    take_step(call, Step::reactivate);
}

PEERSYNC_FUNCTION(sync_revoke_connection) {
    take_step(call, Step::revoke, call.get<Text>("reason"));
}

PEERSYNC_FUNCTION(sync_delete_connection) {
    const Connection connection = connection_to_change(call);
    return_connection(call, connection);
    store::delete_connection(connection);
}

PEERSYNC_FUNCTION(sync_regenerate_token) {
    const Connection connection = connection_to_change(call);
    require_direction(connection, Direction::sender);
    const std::string token = policy::new_token();
    store::replace_token(connection, token);
    call.add_row(token, invite_for(connection, token));
}

PEERSYNC_FUNCTION(sync_touch_connected) {
    const Connection connection = connection_to_change(call);
    store::touch_connected(connection);
    return_connection(call, connection);
}

PEERSYNC_FUNCTION(sync_record_transfer) {
    const Connection connection = connection_to_change(call);
    const std::int64_t records = amount_argument(call, "records_count");
    const std::int64_t bytes = amount_argument(call, "bytes_count");
    store::count_other_transfer(connection, records, bytes);
    store::audit({.action = "usage_recorded",
                  .connection = &connection,
                  .details = Json::object({{"records", records}, {"bytes", bytes}})});
    pg::request_maintenance_at_commit();
    return_connection(call, connection);
}

PEERSYNC_FUNCTION(sync_expire_connections) {
    store::require_access(store::Access::admin);
    call.set_result(expire_due_connections(store::Actor::caller));
}

} // namespace peersync::api
