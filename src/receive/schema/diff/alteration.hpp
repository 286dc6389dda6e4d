// This step gives an object here the properties of the wanted one, wherever ALTER can.
#pragma once

#include "receive/schema/diff/comparison.hpp"

namespace peersync::receive {

/// `local` is the partner after the renames, or what create() has returned.
void alter(Comparison& comparison, const Object& wanted, const Object& local);

} // namespace peersync::receive
