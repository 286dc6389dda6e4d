#pragma once

#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

/// Throws unless a pull can keep its promises on those of the target's parts that are foreign tables.
void check_foreign_parts(const TablePlan& plan);

} // namespace peersync::receive
