// All that the dashboard shows and does is SQL over the public views and functions. It runs as the current
// user, so the dashboard has no rules of its own.
#pragma once

#include "wire/common/json.hpp"

namespace peersync::dashboard {

/// Returns the page's data as JSON. The history is that of one connection, if one is given.
std::string read_state(const std::optional<std::string>& connection_id, bool only_failures);

/// Does what a button asks for, and returns the answer.
wire::Json act(const wire::Json& request);

} // namespace peersync::dashboard
