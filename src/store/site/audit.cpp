#include "store/site/audit.hpp"

#include "pg/server/settings.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

std::optional<std::int64_t> id_of(const Connection* connection) {
    return connection != nullptr ? std::optional{connection->id} : std::nullopt;
}

std::optional<std::string> name_of(const Connection* connection) {
    return connection != nullptr ? std::optional{connection->name} : std::nullopt;
}

void add_other_identities(wire::Json& details) {
    if (GetSessionUserId() != GetOuterUserId()) {
        details.set("session_user", pg::role_name(GetSessionUserId()));
    }
    if (GetUserId() != GetOuterUserId()) {
        details.set("current_user", pg::role_name(GetUserId()));
    }
    if (const std::optional<std::string> application_user = pg::settings::actor()) {
        details.set("application_user", *application_user);
    }
}

} // namespace

void audit(AuditEntry entry) {
    if (entry.actor == Actor::caller) {
        add_other_identities(entry.details);
    }
    owner_query("INSERT INTO peersync.audit (actor, action, connection_id, connection, reason, details)"
                " VALUES ($1, $2, $3, $4, $5, $6)",
                name_of(entry.actor), entry.action, id_of(entry.connection), name_of(entry.connection),
                entry.reason, entry.details);
}

void audit_creation(const Connection& connection, const wire::Json& differences) {
    wire::Json details = wire::Json::object(
        {{"direction", keyword_of(connection.direction)}, {"run_as", connection.run_as_name}});
    if (connection.site_url) {
        details.set("site_url", connection.site_url->text());
    }
    for (const auto& [name, difference] : differences.members()) {
        details.set(name, difference.is_object() ? difference["to"] : difference);
    }
    audit({.action = "connection_created", .connection = &connection, .details = details});
}

void audit_update(const Connection& connection, const wire::Json& differences) {
    if (!differences.members().empty()) {
        audit({.action = "connection_updated", .connection = &connection, .details = differences});
    }
}

void audit_refusal(const Connection* connection, const Error& refusal, const std::string& address) {
    owner_query("SELECT peersync.record_refusal($1, $2, $3, $4, $5)", id_of(connection), name_of(connection),
                code_of(refusal.reason.value_or(Reason::internal_error)), storable(refusal.message), address);
}

std::string name_of(Actor actor) {
    // No role can have a name that starts with "pg_".
    switch (actor) {
    case Actor::system: return "pg_peersync";
    case Actor::peer: return "pg_peersync_peer";
    case Actor::caller: break;
    }
    return pg::role_name(GetOuterUserId());
}

} // namespace peersync::store
