// Row filters and masks that do not work. Their admin is told why, but a peer is not: the cause may quote the
// rule, or a value that it hides.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::send {

/// `cause` becomes the detail, unless it is a cancel or the like, which is returned as it is.
Error broken_rule(Reason reason, const std::string& message, const Error& cause);

/// An error from reading for this connection, as its peer may see it. What is left out goes to the log.
Error without_hidden_values(Error error, const store::Connection& connection);

} // namespace peersync::send
