// Release 0.1.0 and PhoenixKitSync describe each table by itself, in the form of peersync.table_definition().
// This unit turns such definitions into objects, so that the rest of the receiver knows only one form.
#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/schema/diff/schema.hpp"

namespace peersync::receive {

/// The ids are made up, and say nothing about an object's identity.
std::vector<Object> objects_from_definitions(const std::vector<ChosenTable>& tables);

} // namespace peersync::receive
