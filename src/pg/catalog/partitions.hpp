// This unit tells about the partitions of a table without locking them all.
//
// A partition cannot be dropped or detached while its parent is locked, so only partitioned tables stay
// locked here. That keeps a change to one row from taking hundreds of locks.
#pragma once

#include "pg/catalog/relation.hpp"

#include <functional>

namespace peersync::pg {

/// Returns a copy of the relation's row in pg_class, without taking a lock. Throws if it has been dropped.
FormData_pg_class class_row(Oid relation);

/// Returns the table and all partitions below it, each after its parent.
std::vector<Oid> partition_tree(Oid table);

/// Returns whether DETACH PARTITION CONCURRENTLY has begun on a partition of the tree and has not finished.
bool has_pending_detach(const std::vector<Oid>& tree);

/// Returns the names of the columns that a partition key anywhere in the tree depends on.
std::vector<std::string> partition_key_columns(const std::vector<Oid>& tree);

/// Calls `visit` with a relation that is open and locked only for that call.
void inspect(Oid relation, const std::function<void(const OpenRelation&)>& visit);

} // namespace peersync::pg
