// Maintenance does what falls due with time: it expires connections and requests, settles abandoned pulls,
// and trims the history. It writes nothing unless something is due, so an idle database stays idle.
#pragma once

#include "pg/core/value.hpp"

namespace peersync::store {

/// Call this inside the transaction that a database worker opened for it. Returns when maintenance is next
/// due, if ever.
std::optional<pg::Timestamp> run_maintenance();

} // namespace peersync::store
