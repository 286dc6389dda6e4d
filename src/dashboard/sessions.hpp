// A link to the dashboard lets in one browser, as the role that made it. Opening the link replaces its key
// with the secret of a session. Only hashes of either are stored.
#pragma once

#include "pg/core/value.hpp"

namespace peersync::dashboard {

constexpr std::string_view route_prefix = "dashboard/";

/// Returns a link for the current user.
std::string make_link(pg::Duration valid_for);

/// Whether the routes exist. They outlast the last session by a day, to tell its user what has happened.
bool has_links();

/// Returns the secret of the new session, or nothing if the key is unknown, used or too old.
std::optional<std::string> open_link(std::string_view key);

/// Returns the role of a session that has not ended.
std::optional<Oid> role_of_session(std::string_view secret);

void end_session(std::string_view secret);

} // namespace peersync::dashboard
