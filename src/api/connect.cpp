// sync_connect() and sync_disconnect(), the receiver's end of pairing.
#include "api/view_rows.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/report.hpp"
#include "policy/code.hpp"
#include "policy/secret.hpp"
#include "receive/open_peer.hpp"
#include "receive/peer/peer_client.hpp"
#include "receive/phoenix/client.hpp"
#include "store/lifecycle/connection_settings.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/access.hpp"
#include "store/site/server_address.hpp"
#include "store/site/site.hpp"
#include "wire/common/invite.hpp"
#include "wire/common/pairing.hpp"
#include "workers/ipc/local_client.hpp"

namespace peersync::api {
namespace {

using policy::Direction;
using policy::Status;
using store::Connection;
using Text = std::optional<std::string>;

using Kind = wire::Invite::Kind;

std::string checked_code(std::string_view typed) {
    if (std::optional<std::string> code = policy::read_code(typed)) {
        return std::move(*code);
    }
    throw Error{Reason::invalid_code, "this is not a code"}.with_hint(
        "A code has 8 letters and digits, and none of them is 0, 1, I, L or O.");
}

/// A plain server has no token. The connection gets one that nobody knows, so no peer can speak for it.
wire::Invite invite_to_server(const pg::Call& call) {
    const auto address = store::ServerAddress::parse(call.get<std::string>("invite"));
    const auto password = call.get<Text>("password");
    if (!call.value("token").is_null || !call.value("code").is_null) {
        throw Error{Reason::invalid_argument, "a PostgreSQL server takes no token and no code"}.with_hint(
            "Give the role's password with password => '...'.");
    }
    if (password && address.password && password != address.password) {
        throw Error{Reason::invalid_argument, "the address holds another password than the one given"}
            .with_hint("Give one of them.");
    }
    return {.url = store::url_of({.uri = address.uri()}), .kind = Kind::token, .secret = policy::new_token()};
}

pg::Value password_in(const pg::Call& call, const wire::Invite& invite) {
    return invite.url.server && call.value("password").is_null
               ? pg::to_value(store::ServerAddress::parse(call.get<std::string>("invite")).password)
               : call.value("password");
}

wire::Invite invite_in(const pg::Call& call) {
    const auto text = call.get<std::string>("invite");
    if (wire::PlainServer::resembles(text)) {
        return invite_to_server(call);
    }
    const auto token = call.get<Text>("token");
    const auto code = call.get<Text>("code");
    if (token && code) {
        throw Error{Reason::invalid_argument, "both a token and a code were given"}.with_hint(
            "Give one of them.");
    }
    const Text secret = code    ? Text{checked_code(*code)}
                        : token ? Text{store::checked_token(*token)}
                                : std::nullopt;
    if (!wire::Invite::resembles(text)) {
        const wire::SiteUrl url = wire::SiteUrl::parse(text);
        if (!secret) {
            throw Error{Reason::invalid_argument, "this is not an invite, and a URL needs a token or a code"}
                .with_hint("Pass the whole invite, or the site's URL with token => '...' or code => '...'.");
        }
        return {.url = url, .kind = code ? Kind::code : Kind::token, .secret = *secret};
    }
    wire::Invite invite = wire::Invite::parse(text);
    if (secret && !policy::same_secret(*secret, invite.secret)) {
        throw Error{Reason::invalid_argument, "the invite holds another token or code than the one given"}
            .with_hint("An invite needs neither.");
    }
    return invite;
}

/// A site that turns TLS on stays the same site, also if that moves it to another port.
bool is_same_site(const wire::SiteUrl& before, const wire::SiteUrl& now) {
    return before.text() == now.text() ||
           (!before.tls && now.tls && !now.server && before.host == now.host && before.path == now.path);
}

/// Returns the connection that has the name already, if that connection may take a new credential.
std::optional<Connection> connection_to_renew(const std::string& name, const wire::SiteUrl& url) {
    const std::optional<Connection> existing = store::find_connection(name);
    if (existing && existing->direction == Direction::receiver &&
        is_same_site(existing->site_url.value(), url)) {
        return store::connection_to_change(name);
    }
    if (existing && existing->direction == Direction::receiver &&
        existing->site_url.value().server.has_value() == url.server.has_value()) {
        throw Error{Reason::connection_exists, "connection \"{}\" already exists", existing->name}.with_hint(
            "Choose another name, or remove that one with sync_delete_connection(). To point it at a new "
            "address, use sync_update_connection({}, site_url => '...').",
            pg::quoted_literal(existing->name));
    }
    store::require_free_name(name);
    return std::nullopt;
}

/// A pg_peersync sender binds the code's connection to the token that we have made up. A PhoenixKit sender
/// knows only the WebSocket that the code opens, which we keep under that token.
void redeem(const receive::PeerAccess& access, const std::string& code) {
    workers::LocalClient client;
    receive::PeerClient anonymous{client, {.name = access.name, .url = access.url, .credential = {}}};
    if (anonymous.is_peersync()) {
        anonymous.post(wire::redeem_route,
                       wire::Json::object({{"code", code}, {"auth_token_hash", access.credential}}));
    } else {
        receive::PeerClient peer_client{client, access};
        receive::open_phoenix_socket(peer_client, code);
    }
}

void check_peer(const receive::PeerAccess& access) {
    workers::LocalClient client;
    receive::open_peer(client, access); // Throws unless we speak its protocol.
    if (access.url.server) {
        return;
    }
    const wire::Json answer = receive::PeerClient{client, access}.post(
        wire::connection_status_route, wire::Json::object({{"receiver_url", store::own_url_text()}}));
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
    if (!invite.url.server || existing.policy.status == Status::revoked) {
        store::replace_token(existing, invite.secret); // Throws for a revoked connection.
    }
    auto [connection, differences] = change_settings(existing, settings_for(invite, password));
    store::audit_update(connection, differences);
    return connection;
}

} // namespace

PEERSYNC_FUNCTION(sync_connect) {
    store::require_access(store::Access::admin);
    const std::string name = store::checked_connection_name(call.get<std::string>("name"));
    wire::Invite invite = invite_in(call);
    const Text code =
        invite.kind == Kind::code ? Text{std::exchange(invite.secret, policy::new_token())} : std::nullopt;
    const pg::Value password = password_in(call, invite);
    store::require_enabled();
    const std::optional<Connection> existing = connection_to_renew(name, invite.url);

    const Connection connection =
        existing ? renew(*existing, invite, password) : create(name, invite, password);
    const receive::PeerAccess access{.name = connection.name,
                                     .url = connection.site_url.value(),
                                     .credential = connection.credential,
                                     .password = connection.download_password};
    if (code) {
        redeem(access, *code);
    } else {
        check_peer(access);
    }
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
