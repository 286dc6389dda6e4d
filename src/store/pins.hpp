// Rules name tables, but must go on covering a table whose name changes. So the tables that an entry means
// are noted by OID when it is set, and again before any table is renamed, moved or detached.
#pragma once

#include "store/connections.hpp"

namespace peersync::store {

policy::Pins pins_of(const Connection& connection, std::string_view setting);

/// Pins what the connection's rules mean in `catalog`, and forgets entries and tables that are gone.
void update_pins(const Connection& connection, const policy::Catalog& catalog);

} // namespace peersync::store
