// These steps clear the way for the wanted schema: they drop, rename and detach objects here. Only an object
// that has stood for one of the sender's is ever dropped or set aside by a pull.
#pragma once

#include "receive/schema/diff/comparison.hpp"

namespace peersync::receive {

/// Also sets Comparison::renamed, which every later step needs.
void clear_the_way(Comparison& comparison);

} // namespace peersync::receive
