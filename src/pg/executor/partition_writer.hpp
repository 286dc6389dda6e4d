// This unit takes the executor's single steps of writing rows to a heap table or to one partition.
//
// It checks no privilege, no row security and no foreign key. If another transaction has changed a row since
// it was fetched, the step throws `concurrent_change`.
#pragma once

#include "pg/executor/exclusive_index.hpp"
#include "pg/executor/row_fetcher.hpp"
#include "pg/executor/triggers.hpp"

extern "C" {
#include <nodes/lockoptions.h>
}

struct BulkInsertStateData;
struct ResultRelInfo;
struct TransitionCaptureState;

namespace peersync::pg {

/// Returns the error for a row that another transaction changed after the import had read it.
Error changed_concurrently(Oid table);

/// What all partitions of one WriteStatement share.
struct StatementState {
    EState* executor = nullptr;
    ResultRelInfo* table = nullptr;
    TransitionCaptureState* transitions = nullptr;
    TriggerRule triggers;
    CmdType command;
    LOCKMODE lock;
};

class PartitionWriter : NonCopyable {
public:
    PartitionWriter(const StatementState& statement, Oid partition);
    ~PartitionWriter();

    [[nodiscard]] Oid id() const { return relation_.id(); }
    [[nodiscard]] const std::vector<ExclusiveIndex>& exclusive_indexes() const { return exclusive_indexes_; }

    /// Returns a new slot in the current memory context, which needs no clean-up.
    [[nodiscard]] TupleTableSlot* slot_with(const RowView& row) const;
    [[nodiscard]] RowView row_in(TupleTableSlot* slot) const { return layout_.read(slot); }
    /// Returns a copy of a version of a row, whether that is live or not.
    [[nodiscard]] TupleTableSlot* slot_at(ItemPointerData tid) const;

    /// The fire_before functions return false if a trigger vetoes the change.
    [[nodiscard]] bool fire_before_insert(TupleTableSlot* row) const;
    [[nodiscard]] bool fire_before_update(ItemPointerData tid, TupleTableSlot* row) const;
    [[nodiscard]] bool fire_before_delete(ItemPointerData tid) const;

    void compute_generated_columns(TupleTableSlot* row) const;
    /// Checks NOT NULL, CHECK and the partition's bounds.
    void check_constraints(TupleTableSlot* row) const;

    /// Leaves the indexes to add_to_indexes().
    void insert(std::span<TupleTableSlot*> rows) const;
    void add_to_indexes(TupleTableSlot* row) const;
    void update(ItemPointerData tid, TupleTableSlot* row) const;
    void remove(ItemPointerData tid) const;
    /// Deletes a row whose new version will be inserted later. Whoever waited for the row itself would then
    /// find it gone, so all who lock rows here are made to wait for the partition instead.
    void remove_for_reinsertion(ItemPointerData tid) const;
    /// Deletes a row that an update takes to another partition.
    void remove_for_move(ItemPointerData tid) const;

    void queue_after_insert(TupleTableSlot* row) const;
    void queue_after_update(ItemPointerData old_tid, TupleTableSlot* row) const;
    void queue_after_delete(ItemPointerData tid) const;
    /// An update that takes a row to another partition is a delete and an insert to row triggers.
    void queue_after_move(ItemPointerData old_tid, const PartitionWriter& destination,
                          TupleTableSlot* row) const;

private:
    void index_row(TupleTableSlot* row, bool only_summarizing) const;
    [[nodiscard]] bool has_after_triggers() const;
    void lock_row(ItemPointerData tid, LockTupleMode mode) const;
    void delete_row(ItemPointerData tid, bool changes_partition) const;

    const StatementState& statement_;
    OpenRelation relation_;
    PartitionLayout layout_;
    TupleDesc shape_;
    ResultRelInfo* info_;
    std::vector<ExclusiveIndex> exclusive_indexes_;
    /// As in COPY, new pages go through a ring of buffers, and push no other pages out of the cache.
    BulkInsertStateData* bulk_;
};

} // namespace peersync::pg
