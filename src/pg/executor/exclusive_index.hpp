// This unit asks a unique index or an exclusion constraint which rows are in the way of another. It sees
// every committed row and this transaction's own, whatever the isolation level, as the constraint itself
// does.
#pragma once

#include "pg/catalog/relation.hpp"
#include "pg/sql/row_store.hpp"

struct EState;
struct IndexInfo;

namespace peersync::pg {

/// A unique index or an exclusion constraint of a table that is being written.
class ExclusiveIndex {
public:
    ExclusiveIndex(Relation table, Relation index, IndexInfo* info, EState* state)
        : table_{table}, index_{index}, info_{info}, state_{state} {}

    [[nodiscard]] Oid id() const { return RelationGetRelid(index_); }
    [[nodiscard]] bool is_unique() const;
    [[nodiscard]] std::vector<ColumnType> key_types() const;

    /// Returns false if an update surely leaves the index's entry as it is.
    [[nodiscard]] bool is_affected(TupleTableSlot* before, TupleTableSlot* after) const;

    /// Returns what the index would hold for a row, in the current memory context, unless the row can collide
    /// with no other.
    [[nodiscard]] std::optional<RowView> entry_for(TupleTableSlot* row) const;
    /// Returns the live rows that collide with an entry.
    [[nodiscard]] std::vector<ItemPointerData> holders_of(const RowView& entry) const;

    /// Raises the constraint's own error if a row that is already in the index collides with another.
    void recheck(TupleTableSlot* row) const;

private:
    [[nodiscard]] bool overlaps(const RowView& entry, TupleTableSlot* row) const;

    Relation table_;
    Relation index_;
    IndexInfo* info_;
    EState* state_;
};

} // namespace peersync::pg
