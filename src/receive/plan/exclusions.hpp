// This unit checks that `exclude` does what its user meant, since a table that it fails to keep out of a
// pull is overwritten.
#pragma once

#include "receive/plan/table_selection.hpp"

namespace peersync::receive {

/// Throws if an entry means a partition of a target. Warns of one that means no table, here or among `meant`,
/// which are the sender's tables before any was excluded.
void check_exclusions(const std::vector<std::string>& exclude, const std::vector<policy::TableName>& meant,
                      const std::vector<ChosenTable>& chosen);

} // namespace peersync::receive
