// This unit makes and deletes connections, and moves them from status to status. A change and its entry in
// the audit trail commit together.
#pragma once

#include "store/site/audit.hpp"

namespace peersync::store {

struct NewConnection {
    std::string name;
    policy::Direction direction = policy::Direction::sender;
    std::optional<wire::SiteUrl> site_url;
    std::string token;
    Actor creator = Actor::caller;
};

/// Returns the token without the spaces around it. Throws if the text cannot be a token.
std::string checked_token(std::string_view typed);

/// Adds a pending connection with default settings. If the creator is the caller, the connection runs as the
/// caller's role. Call audit_creation() once the connection has its real settings.
Connection insert_connection(const NewConnection& wanted);

/// Throws `connection_exists` if a connection other than `own_id` has the name.
void require_free_name(const std::string& name, std::optional<std::int64_t> own_id = {});

// The next three functions need a connection from locked_for_change().

void take_step(const Connection& connection, policy::Step step, const std::optional<std::string>& reason = {},
               Actor actor = Actor::caller);
void replace_token(const Connection& connection, std::string_view token);
void delete_connection(const Connection& connection, Actor actor = Actor::caller);

/// Returns false for a registration that no admin and no rule has accepted. Its URL must never be called.
bool was_approved(const Connection& connection);

/// Expires an active connection whose date has passed or whose limit is used up. A connection that somebody
/// is changing is left alone. A limit counts as used up only after the running downloads have ended, since
/// they may give back rows that they had reserved.
bool expire_if_due(const Connection& connection, Actor actor);

/// Returns how many connections it expired.
std::int64_t expire_due_connections(Actor actor);

} // namespace peersync::store
