#pragma once

#include "receive/plan/table_selection.hpp"

namespace peersync::receive {

/// With `follow` the sender says which tables join the pull, and could name any. So each one that exists here
/// must be tied to a table that was asked for by this database's own foreign keys. Throws if not.
void check_reached_tables(const std::vector<ChosenTable>& tables);

} // namespace peersync::receive
