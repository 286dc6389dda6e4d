// This unit serves the four JSON routes of PhoenixKitSync that read tables. Each request passes the gate, and
// gets rows only through download().
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_table_list(Exchange& exchange);
void serve_table_schema(Exchange& exchange);
void serve_table_records(Exchange& exchange);
void serve_pull_data(Exchange& exchange);

} // namespace peersync::send
