#pragma once

#include "tables/schema/source.hpp"

namespace peersync::api {

/// Masks the first rows of a table, since some misfits show only on a value. Throws if a result breaks NOT
/// NULL, a domain or a check. Call it with the rights of `run_as`.
void try_masks(tables::Source source);

} // namespace peersync::api
