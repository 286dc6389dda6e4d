// The receiver's end of pairing.
#include "api/view_rows.hpp"
#include "pg/report.hpp"
#include "policy/secret.hpp"
#include "receive/peer_link.hpp"
#include "store/access.hpp"
#include "store/connection_settings.hpp"
#include "store/lifecycle.hpp"
#include "store/site.hpp"
#include "wire/invite.hpp"
#include "workers/local_client.hpp"

namespace peersync::api {
namespace {

using policy::Direction;
using policy::Status;
using store::Connection;
using Text = std::optional<std::string>;

Error codes_not_supported() {
    return Error{Reason::not_supported, "connecting with a code is not supported by this version"}.with_hint(
        "Use the invite or the token from sync_create_connection().");
}

wire::Invite invite_in(const pg::Call& call) {
    const auto text = call.get<std::string>("invite");
    const auto token = call.get<Text>("token");
    if (!call.value("code").is_null) {
        throw codes_not_supported();
    }
    if (!wire::Invite::resembles(text)) {
        const wire::SiteUrl url = wire::SiteUrl::parse(text);
        if (!token) {
            throw Error{Reason::invalid_argument, "this is not an invite, and a URL needs a token"}.with_hint(
                "Pass the whole invite from sync_create_connection(), or the site's URL with token => "
                "'...'.");
        }
        return {.url = url, .secret = store::checked_token(*token)};
    }
    wire::Invite invite = wire::Invite::parse(text);
    if (invite.kind == wire::Invite::Kind::code) {
        throw codes_not_supported();
    }
    if (token && !policy::same_secret(trimmed(*token), invite.secret)) {
        throw Error{Reason::invalid_argument, "the invite holds another token than the one given"}.with_hint(
            "An invite needs no token.");
    }
    return invite;
}

/// A connection that has the name already, if it may take a new credential.
std::optional<Connection> connection_to_renew(const std::string& name, const wire::SiteUrl& url) {
    const std::optional<Connection> existing = store::find_connection(name);
    if (existing && existing->direction == Direction::receiver &&
        existing->site_url.value().text() == url.text()) {
        return store::connection_to_change(name);
    }
    store::require_free_name(name);
    return std::nullopt;
}

void check_peer(const receive::PeerAccess& access) {
    workers::LocalClient client;
    receive::open_peer(client, access); // Throws unless we speak its protocol.
    const wire::Json answer =
        receive::PeerLink{client, access}.post("api/get-connection-status", wire::Json::object());
    const auto status = parse_keyword<Status>(answer["status"].string(), "status of the peer's connection");
    const std::string news = fmt::format("the connection is {} on the sender", keyword_of(status));
    if (status == Status::revoked) {
        throw Error{Reason::connection_not_active, "{}", news}.with_hint("Ask its admin for a new invite.");
    }
    if (status != Status::active) {
        pg::report(pg::Level::warning, news + ", so pulls are refused for now", {},
                   std::string{advice_for(status)});
    }
}

store::SettingChanges settings_for(const wire::Invite& invite, const pg::Value& password) {
    store::SettingChanges changes{.values = {{"site_url", pg::to_value(invite.url.text_with_pin())}},
                                  .reset = {}};
    if (!password.is_null) {
        changes.values.emplace("download_password", password);
    }
    return changes;
}

Connection create(const std::string& name, const wire::Invite& invite, const pg::Value& password) {
    const Connection inserted = store::insert_connection(
        {.name = name, .direction = Direction::receiver, .site_url = invite.url, .token = invite.secret});
    auto [connection, differences] = change_settings(inserted, settings_for(invite, password));
    store::audit_creation(connection, differences);
    return connection;
}

Connection renew(const Connection& existing, const wire::Invite& invite, const pg::Value& password) {
    store::replace_token(existing, invite.secret);
    auto [connection, differences] = change_settings(existing, settings_for(invite, password));
    store::audit_update(connection, differences);
    return connection;
}

} // namespace

PEERSYNC_FUNCTION(sync_connect) {
    store::require_access(store::Access::admin);
    const std::string name = store::checked_connection_name(call.get<std::string>("name"));
    const wire::Invite invite = invite_in(call);
    const pg::Value password = call.value("password");
    store::require_enabled();
    const std::optional<Connection> existing = connection_to_renew(name, invite.url);

    const Connection connection =
        existing ? renew(*existing, invite, password) : create(name, invite, password);
    check_peer({.name = connection.name,
                .url = connection.site_url.value(),
                .credential = connection.credential,
                .password = connection.download_password});
    if (connection.policy.status == Status::pending) {
        store::take_step(connection, policy::Step::approve);
    }
    return_connection(call, connection);
}

PEERSYNC_FUNCTION(sync_disconnect) {
    const Connection connection = store::connection_to_change(call.get<std::string>("connection"));
    require_direction(connection, Direction::receiver);
    return_connection(call, connection);
    store::delete_connection(connection);
}

} // namespace peersync::api
