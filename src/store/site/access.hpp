// What the calling role may do. Privileges on the functions are the first check, and these are the second.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

enum class Access { admin, pull, monitor, none };

constexpr auto keywords(Access /*unused*/) {
    return std::array{"admin", "pull", "monitor", "none"};
}

/// Throws `permission_denied`. Admins have every access. Without a connection, `pull` on any one is enough.
void require_access(Access needed);
void require_access(Access needed, const Connection& connection);

/// By its exact name, or else as SQL would read it.
Oid role_named(std::string_view typed);

/// Throws unless the caller could SET ROLE to `role`.
void require_membership(Oid role);

/// A receiver connection that the caller may use, on a site that is enabled.
Connection connection_to_pull_from(std::string_view text);

/// Throws unless the receiver connection is active and its date has not passed.
void require_active(const Connection& connection);

/// A connection that the caller may change or get a token for, locked: the caller is an admin and a member
/// of its `run_as` role.
Connection connection_to_change(std::string_view text);

/// For a change that bears on every token that is handed out from here.
void require_control_of_all_senders();

/// Replaces the role's access, except that `pull` on single connections adds up. Only for superusers.
void grant_access(Oid role, Access access, const std::optional<std::string>& connection);

} // namespace peersync::store
