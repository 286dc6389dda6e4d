// This unit runs the statements for some batches of changes, and makes sure that they met the rows that they
// were meant for.
#pragma once

#include "receive/write/sql/change_list.hpp"

namespace peersync::receive {

/// Makes all the changes, with foreign keys and deferrable triggers looking only at the result. Returns, for
/// each batch, how many were made; a trigger or a rule may have passed over the others. The tables' code must
/// all run as the same role.
std::vector<std::int64_t> run_batches(std::span<const Batch> batches,
                                      const std::vector<tables::Reference>& references);

} // namespace peersync::receive
