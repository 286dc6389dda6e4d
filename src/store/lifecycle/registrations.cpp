#include "store/lifecycle/registrations.hpp"

#include "policy/secret.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

namespace peersync::store {
namespace {

using Text = std::optional<std::string>;

constexpr std::int64_t max_pending = 50;

Text key_hash_of(const wire::Registration& registration) {
    return registration.sender_key ? Text{policy::sha256_hex(*registration.sender_key)} : std::nullopt;
}

Error rival_exists(const wire::Registration& registration) {
    return Error{Reason::connection_exists, "there is a connection to {} already",
                 registration.sender_url.text()}
        .with_hint("The receiver's admin can remove it with sync_delete_connection(), or give the new "
                   "invite to sync_connect().");
}

/// Another sender's pending connection is no obstacle, since a stranger may have claimed the URL first.
void make_way_for(const wire::Registration& registration) {
    for (const pg::Row& row :
         owner_query("SELECT id, coalesce(sender_key_hash = $2, false) AS is_its_own FROM peersync.connection"
                     " WHERE direction = 'receiver' AND site_url = $1 AND status <> 'revoked' FOR UPDATE",
                     registration.sender_url.text(), key_hash_of(registration))) {
        const Connection rival = latest_connection(row.get<std::int64_t>("id")).value();
        const bool is_its_own = row.get<bool>("is_its_own");
        if (is_its_own && registration.replaces) {
            delete_connection(rival, Actor::peer);
        } else if (is_its_own || rival.policy.status != policy::Status::pending ||
                   policy::same_secret(rival.credential, policy::credential_of(registration.token))) {
            throw rival_exists(registration);
        }
    }
}

/// The audit trail is kept for ever, so strangers get only so much of it. A pending connection shows anyway.
bool has_room_in_audit() {
    return owner_value<std::int64_t>(
               "SELECT count(*) FROM peersync.audit"
               " WHERE action = 'connection_registered' AND at > now() - interval '1 day'") < max_pending;
}

void require_room_to_wait() {
    if (owner_value<std::int64_t>("SELECT count(*) FROM peersync.connection"
                                  " WHERE direction = 'receiver' AND status = 'pending'") >= max_pending) {
        throw Error{Reason::too_many_registrations, "{} registrations are waiting for approval already",
                    max_pending}
            .with_hint("The receiver's admin must approve or delete some.");
    }
}

std::string usable_name(const std::string& wanted) {
    const std::string name = storable(wanted, 200);
    try {
        return checked_connection_name(name);
    } catch (const Error&) {
        return checked_connection_name("site " + name);
    }
}

std::string free_name(const std::string& wanted) {
    std::string name = wanted;
    for (int suffix = 2; find_connection(name); ++suffix) {
        name = fmt::format("{}_{}", wanted, suffix);
    }
    return name;
}

} // namespace

std::string sender_key_for(const wire::SiteUrl& peer) {
    return site_signature("sender key for " + peer.text());
}

bool has_twin(const Connection& connection) {
    return !owner_query_latest(
                "SELECT FROM peersync.connection"
                " WHERE direction = 'sender' AND site_url = $1 AND status <> 'revoked' AND id <> $2",
                connection.site_url.value().text(), connection.id)
                .empty();
}

Connection accept_registration(const wire::Registration& registration, bool approve,
                               const std::string& address) {
    // Registrations run one at a time, so that the checks still hold at the insert.
    owner_query("SELECT FROM peersync.activation FOR NO KEY UPDATE");
    make_way_for(registration);
    if (!approve) {
        require_room_to_wait();
    }
    const Connection connection = insert_connection({.name = free_name(usable_name(registration.name)),
                                                     .direction = policy::Direction::receiver,
                                                     .site_url = registration.sender_url,
                                                     .token = checked_token(registration.token),
                                                     .creator = Actor::peer});
    owner_query("UPDATE peersync.connection SET sender_key_hash = $2 WHERE id = $1", connection.id,
                key_hash_of(registration));
    if (approve || has_room_in_audit()) {
        audit({.action = "connection_registered",
               .connection = &connection,
               .details =
                   wire::Json::object({{"site_url", registration.sender_url.text()}, {"address", address}}),
               .actor = Actor::peer});
    }
    if (approve) {
        take_step(connection, policy::Step::approve, {}, Actor::system);
    }
    return latest_connection(connection.id).value();
}

} // namespace peersync::store
