// This unit tries a table's masks on its rows, since some misfits show only on a value. The table's own
// checks never run with more rights than its owner has.
#pragma once

#include "tables/schema/source.hpp"

namespace peersync::api {

/// Throws if a masked value breaks NOT NULL, a domain, a check or the partition bounds. Call this with the
/// rights of `run_as`.
void try_masks(const tables::Source& source);

} // namespace peersync::api
