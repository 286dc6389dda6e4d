// This unit tells whether a deferrable constraint is deferred just now. PostgreSQL keeps what SET CONSTRAINTS
// has said to itself, so this queues an event in a subtransaction, sees whether it fires, and rolls back.
#pragma once

#include "pg/catalog/relation.hpp"

namespace peersync::pg {

/// `trigger` is one of the table's. Its own function is never called.
bool is_deferred_now(const OpenRelation& table, const Trigger& trigger);

} // namespace peersync::pg
