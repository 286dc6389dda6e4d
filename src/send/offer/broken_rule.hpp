// This unit makes the errors of row filters and masks that do not work. The sender's admin is told the cause,
// but a peer never is, since the cause may quote the rule or a value that the rule hides.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::send {

/// An error with `cause` as its detail. A cause that is a cancel or the like is returned as it is.
Error broken_rule(Reason reason, const std::string& message, const Error& cause);

/// An error from reading for this connection, as its peer may see it. What is left out goes to the log.
Error without_hidden_values(Error error, const store::Connection& connection);

/// Whether without_hidden_values() has made this error for a rule that does not fit, or that failed on a row.
bool is_of_broken_rule(const Error& error);

} // namespace peersync::send
