// This unit opens relations, and lists the tables above and below one. A relation that has been dropped is an
// error, never a null pointer.
#pragma once

#include "pg/core/guard.hpp"

#include <string>
#include <vector>

extern "C" {
#include <storage/lockdefs.h>
#include <utils/rel.h>
}

namespace peersync::pg {

/// A table, view or index that is open. Its lock stays until the transaction ends.
class OpenRelation : NonCopyable {
public:
    /// Throws if it has been dropped.
    OpenRelation(Oid relation, LOCKMODE lock);
    ~OpenRelation();

    [[nodiscard]] Relation get() const { return relation_; }
    Relation operator->() const { return relation_; }

    [[nodiscard]] Oid id() const { return RelationGetRelid(relation_); }
    [[nodiscard]] char kind() const { return relation_->rd_rel->relkind; }
    [[nodiscard]] Oid owner() const { return relation_->rd_rel->relowner; }
    [[nodiscard]] TupleDesc shape() const { return RelationGetDescr(relation_); }
    [[nodiscard]] std::vector<Oid> indexes() const;

private:
    Relation relation_;
};

/// Locks and returns the table and all its partitions or children.
std::vector<Oid> with_descendants(Oid table, LOCKMODE lock);

/// Locks and returns the table and all its partitions, but not the children of plain inheritance.
std::vector<Oid> with_partitions(Oid table, LOCKMODE lock);

/// Returns the tables that a partition is part of, nearest first.
std::vector<Oid> partition_ancestors(Oid table);

std::vector<Oid> oids_in(const List* list);

} // namespace peersync::pg
