// This unit keeps mirror from deleting a row only because the two sides read its filter differently, or the
// sender hides it.
#pragma once

#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

/// Throws unless the rows here that mirror may delete are surely among those that the sender would send.
void check_mirror_scope(const TablePlan& plan, const wire::TableDescription& source, std::string_view sender);

} // namespace peersync::receive
