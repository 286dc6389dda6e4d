// This unit asks a plain server for values that cut a table into steps. They are only advice: whatever they
// are, the ranges between them cover the table.
#pragma once

#include "receive/plain/server_tables.hpp"
#include "wire/stream/step_messages.hpp"

namespace peersync::receive {

/// Call this in a transaction of the link. `whole` is what the job reads of the table.
wire::Cuts find_cuts_on_server(ServerLink& link, const ServerCatalog& catalog, wire::TableRequest whole,
                               const wire::CutsRequest& request);

} // namespace peersync::receive
