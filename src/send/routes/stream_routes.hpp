// These functions serve the two requests of a pull between sites that both run this extension. Each passes
// the gate before it looks at a table.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_stream_tables(Exchange& exchange);
/// Says which of some objects no longer exist. An object that a rule hides still exists.
void serve_dropped_objects(Exchange& exchange);
void serve_stream_rows(Exchange& exchange);

} // namespace peersync::send
