#include "send/routes/pairing_routes.hpp"

#include "policy/code.hpp"
#include "send/gate/rate_limits.hpp"
#include "store/lifecycle/codes.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/lifecycle/outbox.hpp"
#include "store/lifecycle/registrations.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"
#include "wire/common/failure.hpp"

namespace peersync::send {
namespace {

using policy::Direction;
using policy::Status;
using store::Connection;
using store::IncomingMode;
using wire::Json;

/// Where PhoenixKitSync asks after a connection it reads only the HTTP status, and this one means "deleted".
constexpr int not_found = 404;

Json success(std::string_view message) {
    return Json::object({{"success", true}, {"message", message}});
}

void check_registration_password(const std::optional<std::string>& password, const std::string& address) {
    const AuthThrottle guesses{"registration passwords", address};
    guesses.require_allowed();
    if (!password || !in_own_tables_transaction([&] { return store::is_incoming_password(*password); })) {
        guesses.count_wrong();
        throw Error{Reason::registration_password, "{} registration password", password ? "wrong" : "missing"}
            .with_hint("Ask the receiver's admin for it, and give it as remote_password.");
    }
}

/// A connection that a peer has named.
struct Named {
    Connection connection;
    /// The peer named it by its credential, and not just by its verifier, which proves nothing.
    bool is_proven;
};

bool belongs_to(const Connection& connection, const std::string& claimed_url) {
    return connection.site_url ? connection.site_url->text() == wire::SiteUrl::parse(claimed_url).text()
                               : store::came_from_code(connection);
}

/// Runs inside a transaction.
std::vector<Named> named_connections(const Exchange& exchange) {
    store::require_enabled();
    wire::require_fields(exchange.body, {"sender_url", "auth_token_hash"});
    const AuthThrottle guesses{"connections", exchange.gate.address()};
    guesses.require_allowed();

    const std::string hash = exchange.body["auth_token_hash"].string();
    std::vector<Named> named;
    for (const std::int64_t id : store::ids_with_credential(hash)) {
        const std::optional<Connection> connection = store::latest_connection(id);
        if (connection && belongs_to(*connection, exchange.body["sender_url"].string())) {
            named.push_back({*connection, true});
        }
    }
    for (const Connection& connection : store::receivers_with_verifier(store::storable(hash))) {
        named.push_back({connection, false});
    }
    if (named.empty()) {
        guesses.count_wrong();
    }
    return named;
}

void require_any(const std::vector<Named>& named) {
    if (named.empty()) {
        throw Error{Reason::connection_not_found, "no connection has this URL and token"};
    }
}

Status announced_status(const Json& body) {
    wire::require_fields(body, {"sender_url", "auth_token_hash", "status"});
    const auto status = parse_keyword<Status>(body["status"].string(), "status");
    if (status == Status::pending || status == Status::expired) {
        throw Error{Reason::invalid_argument, "a connection cannot be made {}", keyword_of(status)}.with_hint(
            "Use one of: active, suspended, revoked.");
    }
    return status;
}

/// Nobody has vouched for the URL of a connection that was never approved, so it is not called, and nothing
/// is lost with it.
bool needs_confirmation(const Named& named) {
    return !named.is_proven && store::was_approved(named.connection);
}

/// A sender connection holds our admin's rules and counters, which are not the peer's to delete.
void end_for_peer(const Connection& connection) {
    if (connection.direction == Direction::receiver || store::came_from_code(connection)) {
        store::delete_connection(connection, store::Actor::peer);
    } else if (connection.policy.status != Status::revoked) {
        store::take_step(connection, policy::Step::revoke, "the receiver deleted its end",
                         store::Actor::peer);
    }
}

void count_registration(const std::string& address) {
    const AddressRateLimit registrations{"registrations", address, {.per_minute = 60}};
    if (const auto wait = registrations.wait()) {
        Error error{Reason::rate_limited, "too many registrations from address {}", address};
        error.retry_after = wait;
        throw std::move(error);
    }
    registrations.use();
}

} // namespace

void serve_registration(Exchange& exchange) {
    const IncomingMode mode = in_own_tables_transaction([] {
        store::require_enabled();
        return store::this_site().incoming_mode;
    });
    const auto registration = wire::Registration::from_json(exchange.body);
    if (mode == IncomingMode::deny_all) {
        throw Error{Reason::registration_denied, "this site takes no registrations"}.with_hint(
            "Its admin can give the invite to sync_connect(), or change sync_set_incoming_mode().");
    }
    count_registration(exchange.gate.address());
    if (mode == IncomingMode::require_password) {
        check_registration_password(registration.password, exchange.gate.address());
    }
    const Connection connection = in_own_tables_transaction([&] {
        return store::accept_registration(registration, mode != IncomingMode::require_approval,
                                          exchange.gate.address());
    });
    const bool is_active = connection.policy.status == Status::active;
    exchange.reply(success(is_active ? "The connection is active." : "The connection waits for approval.")
                       .set("connection_status", keyword_of(connection.policy.status))
                       .set("connection_uuid", connection.uuid));
}

void serve_status_inquiry(Exchange& exchange) {
    try {
        exchange.gate.identify(exchange.credentials());
    } catch (const Error& error) {
        if (error.reason != Reason::invalid_token) {
            throw;
        }
        return exchange.responder.reply({.status = not_found},
                                        wire::failure_to_json(exchange.account_for(error)).dump());
    }
    const Connection& connection = exchange.gate.connection();
    Json answer = Json::object(
        {{"success", true}, {"status", keyword_of(connection.policy.status)}, {"name", connection.name}});
    if (exchange.body["include_quota"].flag()) {
        answer.set("quota", Json::object({{"downloads_left", connection.policy.downloads.remaining()},
                                          {"records_left", connection.policy.records.remaining()}}));
    }
    exchange.reply(answer);
}

void serve_verification(Exchange& exchange) {
    bool exists = false;
    // A PhoenixKit sender deletes its own end at a 404, which another spelling of its URL must not bring
    // about.
    const bool is_gone = in_own_tables_transaction([&] {
        exists = !named_connections(exchange).empty();
        return !exists && store::ids_with_credential(exchange.body["auth_token_hash"].string()).empty();
    });
    exchange.responder.reply({.status = is_gone ? not_found : 200},
                             Json::object({{"success", true}, {"exists", exists}}).dump());
}

void serve_status_update(Exchange& exchange) {
    in_own_tables_transaction([&] {
        const Status status = announced_status(exchange.body);
        std::vector<Named> named = named_connections(exchange);
        std::erase_if(named,
                      [](const Named& one) { return one.connection.direction != Direction::receiver; });
        require_any(named);
        for (const Named& one : named) {
            const Connection connection = store::locked_for_change(one.connection);
            if (needs_confirmation(one)) {
                store::confirm_with_sender(connection, false);
            } else if (status == Status::revoked && connection.policy.status == Status::pending) {
                store::delete_connection(connection, store::Actor::peer);
            } else if (store::may_follow_sender(connection, status)) {
                store::follow_sender(connection, status);
            } else {
                throw Error{Reason::status_change_not_allowed, "a peer cannot make this {} connection {}",
                            keyword_of(connection.policy.status), keyword_of(status)};
            }
        }
    });
    exchange.reply(success("The status has been noted."));
}

void serve_deletion(Exchange& exchange) {
    in_own_tables_transaction([&] {
        const std::vector<Named> named = named_connections(exchange);
        require_any(named);
        for (const Named& one : named) {
            const Connection connection = store::locked_for_change(one.connection);
            if (needs_confirmation(one)) {
                store::confirm_with_sender(connection, true);
            } else {
                exchange.gate.require_allowed_address(connection);
                end_for_peer(connection);
            }
        }
    });
    exchange.reply(success("The deletion has been noted."));
}

void serve_redemption(Exchange& exchange) {
    wire::require_fields(exchange.body, {"code", "auth_token_hash"});
    redeem(exchange.body["code"].string(), exchange.credentials().credential, exchange.gate.address());
    exchange.reply(success("The connection is active."));
}

Connection redeem(std::string_view typed_code, std::string_view credential, const std::string& address) {
    return in_own_tables_transaction([&] {
        store::require_enabled();
        const AuthThrottle guesses{"codes", address};
        guesses.require_allowed();
        const std::optional<std::string> code = policy::read_code(typed_code);
        std::optional<Connection> connection =
            code ? store::redeem_code(*code, credential, address) : std::nullopt;
        if (!connection) {
            guesses.count_wrong();
            throw Error{Reason::invalid_code, "the code is wrong, used or expired"}.with_hint(
                "The sender's admin makes a new one with sync_create_code().");
        }
        return std::move(*connection);
    });
}

} // namespace peersync::send
