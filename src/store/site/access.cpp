#include "store/site/access.hpp"

#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

namespace peersync::store {
namespace {

bool has_access_to(Access needed, std::optional<std::int64_t> connection_id) {
    return pg::call(superuser) ||
           !owner_query_latest("SELECT FROM peersync.role_access WHERE pg_has_role($1, role, 'USAGE')"
                               " AND access IN ('admin', $2) AND coalesce(connection_id = $3, true)",
                               GetUserId(), keyword_of(needed), connection_id)
                .empty();
}

Error lacking(Access needed, std::string_view scope) {
    const std::string caller = pg::role_name(GetUserId());
    return Error{Reason::permission_denied, "permission denied: role \"{}\" has no {} access{}", caller,
                 keyword_of(needed), scope}
        .with_hint("A superuser can give it with sync_grant().");
}

void require_control_of(const Connection& connection) {
    const bool in_control = connection.run_as ? pg::can_become(GetUserId(), *connection.run_as)
                                              : !connection.run_as_name || pg::call(superuser);
    if (!in_control) {
        throw Error{Reason::permission_denied, "permission denied to change connection \"{}\"",
                    connection.name}
            .with_detail("It has the rights of role \"{}\".", connection.run_as
                                                                  ? pg::role_name(*connection.run_as)
                                                                  : connection.run_as_name.value_or(""))
            .with_hint("Ask a member of that role, or a superuser.");
    }
}

void replace_access(Oid role, Access access, std::optional<std::int64_t> connection_id) {
    owner_query("DELETE FROM peersync.access WHERE peersync.role_of(role) = $1"
                " AND coalesce(connection_id = $2, true)",
                role, connection_id);
    if (access != Access::none) {
        owner_query("INSERT INTO peersync.access VALUES (peersync.reference_to($1), $2, $3)", role,
                    keyword_of(access), connection_id);
    }
}

void update_privileges(Oid role) {
    for (const pg::Row& statement :
         owner_query("SELECT peersync.privilege_statements($1, min(access)) FROM peersync.access"
                     " WHERE peersync.role_of(role) = $1",
                     role)) {
        owner_query(statement.get<std::string>());
    }
}

/// A role with access to every connection cannot lose its access to just one connection.
void require_own_grant(Oid role, const Connection& connection) {
    if (!owner_query(
             "SELECT FROM peersync.access WHERE peersync.role_of(role) = $1 AND connection_id IS NULL", role)
             .empty()) {
        throw Error{Reason::invalid_argument, R"(the access of role "{}" is not limited to connection "{}")",
                    pg::role_name(role), connection.name}
            .with_hint(
                "Take it all away with 'none' and no connection, then grant 'pull' on each one to keep.");
    }
}

} // namespace

bool has_access(Access needed) {
    return has_access_to(needed, std::nullopt);
}

void require_access(Access needed) {
    if (!has_access(needed)) {
        throw lacking(needed, "");
    }
}

void require_access(Access needed, const Connection& connection) {
    if (!has_access_to(needed, connection.id)) {
        throw lacking(needed, fmt::format(" to connection \"{}\"", connection.name));
    }
}

Oid role_named(std::string_view typed) {
    const std::string_view name = trimmed(typed);
    const bool is_quoted = name.size() > 2 && name.starts_with('"') && name.ends_with('"');
    const pg::Rows found =
        owner_query("SELECT oid FROM pg_roles WHERE rolname IN ($1, $2) ORDER BY rolname <> $1", name,
                    is_quoted ? std::string{name.substr(1, name.size() - 2)} : lowered(name));
    if (found.empty()) {
        throw Error{Reason::role_not_found, "role \"{}\" does not exist", printable(name)}.with_hint(
            "Name a role from pg_roles. PUBLIC is not one.");
    }
    return found.front().get<Oid>();
}

void require_membership(Oid role) {
    if (!pg::can_become(GetUserId(), role)) {
        throw Error{Reason::permission_denied, "permission denied to run a connection as role \"{}\"",
                    pg::role_name(role)}
            .with_hint("Choose a role that you are a member of.");
    }
}

Connection connection_to_pull_from(std::string_view text) {
    require_enabled();
    Connection connection = connection_named(text);
    require_access(Access::pull, connection);
    require_direction(connection, policy::Direction::receiver);
    return connection;
}

void require_active(const Connection& connection) {
    if (std::optional<Error> refusal =
            check_access(connection.policy, {.now = connection.now(), .address = {}})) {
        throw std::move(*refusal);
    }
}

Connection connection_to_change(std::string_view text) {
    require_access(Access::admin);
    Connection connection = locked_for_change(connection_named(text));
    require_control_of(connection);
    return connection;
}

void require_control_of_all_senders() {
    for (const pg::Row& sender : owner_query(
             "SELECT id FROM peersync.connection WHERE direction = 'sender' AND status <> 'revoked'")) {
        require_control_of(connection_named(sender.get<std::string>()));
    }
}

void grant_access(Oid role, Access access, const std::optional<std::string>& connection) {
    if (!pg::call(superuser)) {
        throw Error{Reason::permission_denied, "permission denied to grant access"}.with_hint(
            "Ask a superuser.");
    }
    if (role == pg::installed_extension().value().owner) {
        throw Error{Reason::invalid_argument, "role \"{}\" owns the extension and has every access",
                    pg::role_name(role)}
            .with_hint("Name another role.");
    }
    std::optional<Connection> scope;
    if (connection) {
        if (access != Access::pull && access != Access::none) {
            throw Error{Reason::invalid_argument, "{} access cannot be limited to a connection",
                        keyword_of(access)}
                .with_hint("Leave the connection out, or grant 'pull'.");
        }
        scope = connection_named(*connection);
        require_direction(*scope, policy::Direction::receiver);
        if (access == Access::none) {
            require_own_grant(role, *scope);
        }
    }
    replace_access(role, access, scope ? std::optional{scope->id} : std::nullopt);
    update_privileges(role);
    if (!scope && access != Access::admin && access != Access::monitor) {
        owner_query("UPDATE peersync.dashboard_session SET expires_at = least(expires_at, now())"
                    " WHERE peersync.role_of(role) = $1",
                    role);
    }
    audit({.action = "access_set",
           .connection = scope ? &*scope : nullptr,
           .details = wire::Json::object({{"role", pg::role_name(role)}, {"access", keyword_of(access)}})});
}

} // namespace peersync::store
