// A label names a recurring sync of one connection. This unit keeps what admins say of labels, and
// control/install/41_health.sql judges the pulls by that.
#pragma once

#include "pg/sql/arguments.hpp"
#include "store/site/connections.hpp"

namespace peersync::store {

/// Reads the argument `label`, in lower case and without the spaces around it. An empty label is none.
std::optional<std::string> label_in(const pg::Arguments& call);

/// Throws for the label of auto-sync, whose alert no other pull may clear.
void refuse_reserved_label(const std::optional<std::string>& label);

/// Without `due_every`, the label is never overdue.
void expect_label(const Connection& connection, const std::optional<std::string>& label,
                  const pg::Value& due_every);

void retire_label(const Connection& connection, const std::optional<std::string>& label);

} // namespace peersync::store
