// This unit finds out whether a table's defaults and checks could run queries.
//
// Under INSERT such code sees the rows that came before its own, also through indexes. So a writer may
// collect rows or put indexes off only if there is none.
#pragma once

#include "pg/catalog/relation.hpp"

namespace peersync::pg {

/// Returns whether an expression calls a function that is neither immutable nor written in C.
bool may_run_queries(Node* expression);

/// Returns whether a CHECK constraint on the table, on a partition or on a column's domain may run queries.
bool checks_may_run_queries(const std::vector<Oid>& partition_tree);

} // namespace peersync::pg
