#pragma once

#include "pg/executor/exclusive_index.hpp"
#include "pg/executor/row_fetcher.hpp"
#include "pg/executor/triggers.hpp"

struct ResultRelInfo;
struct TransitionCaptureState;

namespace peersync::pg {

/// What all parts of one WriteStatement share.
struct StatementState {
    EState* executor = nullptr;
    ResultRelInfo* table = nullptr;
    TransitionCaptureState* transitions = nullptr;
    TriggerRule triggers;
};

/// The single steps of writing rows to a table or to one partition, as the executor takes them. It checks no
/// privilege, no row security and no reference.
class PartitionWriter : NonCopyable {
public:
    PartitionWriter(const StatementState& statement, Oid part);
    ~PartitionWriter();

    [[nodiscard]] Oid id() const { return relation_.id(); }
    [[nodiscard]] const std::vector<ExclusiveIndex>& exclusive_indexes() const { return exclusive_indexes_; }

    /// A new slot in the current memory context, which needs no clean-up.
    [[nodiscard]] TupleTableSlot* slot_with(const RowView& row) const;
    [[nodiscard]] RowView row_in(TupleTableSlot* slot) const { return layout_.read(slot); }
    /// A version of a row, live or not, copied into a new slot.
    [[nodiscard]] TupleTableSlot* slot_at(ItemPointerData tid) const;

    /// False if a trigger vetoes the change.
    [[nodiscard]] bool fire_before_insert(TupleTableSlot* row) const;
    [[nodiscard]] bool fire_before_update(ItemPointerData tid, TupleTableSlot* row) const;
    [[nodiscard]] bool fire_before_delete(ItemPointerData tid) const;

    void compute_generated_columns(TupleTableSlot* row) const;
    /// NOT NULL, CHECK and the partition's bounds.
    void check_constraints(TupleTableSlot* row) const;

    /// Leaves the indexes to add_to_indexes().
    void insert(std::span<TupleTableSlot*> rows) const;
    void add_to_indexes(TupleTableSlot* row) const;
    void update(ItemPointerData tid, const RowView& before, TupleTableSlot* row) const;
    void remove(ItemPointerData tid) const;

    void queue_after_insert(TupleTableSlot* row) const;
    void queue_after_update(ItemPointerData old_tid, TupleTableSlot* row) const;
    void queue_after_delete(ItemPointerData tid) const;
    /// An update that takes a row to another partition is a delete and an insert to row triggers.
    void queue_after_move(ItemPointerData old_tid, const PartitionWriter& destination,
                          TupleTableSlot* row) const;

private:
    void index_row(TupleTableSlot* row, bool only_summarizing) const;
    [[nodiscard]] bool has_after_triggers() const;
    [[nodiscard]] bool is_remote() const { return relation_.kind() == RELKIND_FOREIGN_TABLE; }

    const StatementState& statement_;
    OpenRelation relation_;
    PartitionLayout layout_;
    TupleDesc shape_;
    ResultRelInfo* info_;
    std::vector<ExclusiveIndex> exclusive_indexes_;
};

} // namespace peersync::pg
