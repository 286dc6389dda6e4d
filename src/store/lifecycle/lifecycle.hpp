// Making connections, and moving them from status to status. Each change goes into the audit trail.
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

/// Trimmed. Throws unless it could be a token.
std::string checked_token(std::string_view typed);

/// A pending connection with default settings, which runs as the caller if that is who makes it. Call
/// audit_creation() once it has its own.
Connection insert_connection(const NewConnection& wanted);

/// Throws `connection_exists` if a connection other than `own_id` has the name.
void require_free_name(const std::string& name, std::optional<std::int64_t> own_id = {});

// The connection must be locked for these three.

void take_step(const Connection& connection, policy::Step step, const std::optional<std::string>& reason = {},
               Actor actor = Actor::caller);
void replace_token(const Connection& connection, std::string_view token);
void delete_connection(const Connection& connection, Actor actor = Actor::caller);

/// False for a registration that no admin and no rule has accepted, whose URL is never to be called.
bool was_approved(const Connection& connection);

/// Expires an active connection whose date has passed or whose limit is used up. It leaves one alone that
/// somebody is changing, and a limit waits for the downloads under way, which may give some of it back.
bool expire_if_due(const Connection& connection, Actor actor);

/// Returns how many it expired.
std::int64_t expire_due_connections(Actor actor);

} // namespace peersync::store
