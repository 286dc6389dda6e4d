// This unit holds an import to REPEATABLE READ and SERIALIZABLE.
//
// The rows that it goes by must be the same in the caller's snapshot as they are now. Otherwise it would
// overwrite a change that the caller cannot see, or leave one that the caller takes to be overwritten.
#pragma once

#include "receive/match/delta.hpp"

namespace peersync::receive {

/// Throws `concurrent_change` if a row that matches one of `incoming`, or that the import could delete or has
/// compared, was inserted, changed or deleted after the snapshot. Call it under Rights::for_reading().
void require_snapshot_to_be_current(const Target& target, const Scope& scope, pg::RowStore& incoming);

} // namespace peersync::receive
