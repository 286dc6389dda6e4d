// The two requests of a pull between sites that both run this extension.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_stream_tables(Exchange& exchange);
void serve_stream_rows(Exchange& exchange);

} // namespace peersync::send
