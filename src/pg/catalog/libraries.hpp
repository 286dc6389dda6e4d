// This unit tells which loaded libraries can change what a statement does. Short cuts around SQL are safe
// only while there is none.
//
// A library can set a hook only if its dynamic symbols name that hook, so one that names none is passive. Any
// other counts as active, unless the setting peersync.passive_libraries vouches for it.
#pragma once

#include "pg/core/postgres.hpp"

#include <string>
#include <vector>

namespace peersync::pg {

/// Returns the names of the active libraries, sorted and without version suffixes. Libraries can be loaded in
/// the middle of a transaction, so ask again for each decision, which is cheap.
std::vector<std::string> active_libraries();

/// Returns whether a function is written in C and is part of an active library.
bool is_in_active_library(Oid function);

} // namespace peersync::pg
