// This unit issues and redeems pairing codes. A code stands for a pending sender connection, and only one
// peer can redeem it.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

/// Gives a new sender connection a code, and returns the code.
std::string issue_code(const Connection& connection, pg::Timestamp expires_at);

/// Uses the code up, and activates its connection for `credential`. Returns nothing if the code is unknown,
/// used or expired.
std::optional<Connection> redeem_code(const std::string& code, std::string_view credential,
                                      const std::string& address);

bool came_from_code(const Connection& connection);

/// Deletes the connections whose code has expired unused, or that have been idle for an hour. Returns when
/// the next such connection is due.
std::optional<pg::Timestamp> end_overdue_codes();

} // namespace peersync::store
