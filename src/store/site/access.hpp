// This unit decides what the calling role may do. It checks again what the privileges on the SQL functions
// check, so a GRANT alone lets no role pull or change anything.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

enum class Access { admin, pull, monitor, none };

constexpr auto keywords(Access /*unused*/) {
    return std::array{"admin", "pull", "monitor", "none"};
}

bool has_access(Access needed);

/// Throws `permission_denied`. Admins have every access. Without a connection, `pull` on any connection
/// is enough.
void require_access(Access needed);
void require_access(Access needed, const Connection& connection);

/// Finds a role by its exact name, or else by the name as SQL would fold it.
Oid role_named(std::string_view typed);

/// Throws unless the caller could SET ROLE to `role`.
void require_membership(Oid role);

/// Returns a receiver connection. Throws unless the caller may pull from it and sync is enabled.
Connection connection_to_pull_from(std::string_view text);

/// Throws unless the receiver connection is active and its date has not passed.
void require_active(const Connection& connection);

/// Locks and returns a connection that is to be changed or to get a new token. Throws unless the caller is an
/// admin and a member of the connection's `run_as` role.
Connection connection_to_change(std::string_view text);

/// Throws unless the caller may change every sender connection. It guards changes that affect all tokens.
void require_control_of_all_senders();

/// Replaces the role's access, except that `pull` on single connections adds up. The caller must be a
/// superuser.
void grant_access(Oid role, Access access, const std::optional<std::string>& connection);

} // namespace peersync::store
