#pragma once

#include "pg/core/value.hpp"

namespace peersync::store {

/// Does what falls due with time: expires connections and requests, settles abandoned pulls, and trims the
/// history. It runs inside the transaction that a database worker opened for it, and writes nothing unless
/// something is due. Returns when it next has work, if ever.
std::optional<pg::Timestamp> run_maintenance();

} // namespace peersync::store
