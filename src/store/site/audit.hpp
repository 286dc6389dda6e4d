// This unit writes the audit trail. A change and its entry commit together, and no entry holds a secret.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

enum class Actor {
    /// The role that the session acts as, whatever definer function it is in.
    caller,
    /// The extension itself, when time passes or a rule applies.
    system,
    /// The other end of the connection.
    peer,
};

struct AuditEntry {
    std::string action;
    const Connection* connection = nullptr;
    std::optional<std::string> reason = {};
    /// The details must not hold a secret.
    wire::Json details = wire::Json::object();
    Actor actor = Actor::caller;
};

void audit(AuditEntry entry);

/// `differences` is what change_settings() returned.
void audit_creation(const Connection& connection, const wire::Json& differences);
void audit_update(const Connection& connection, const wire::Json& differences);

/// Counts a refused request. `connection` is null if the token was not known.
void audit_refusal(const Connection* connection, const Error& refusal, const std::string& address);

std::string name_of(Actor actor);

} // namespace peersync::store
