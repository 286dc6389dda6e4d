#include "pg/executor/partition_writer.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"

extern "C" {
#include <access/heapam.h>
#include <access/hio.h>
#include <access/tableam.h>
#include <access/tupconvert.h>
#include <access/xact.h>
#include <catalog/pg_am.h>
#include <commands/trigger.h>
#include <executor/executor.h>
#include <executor/nodeModifyTable.h>
#include <storage/bufmgr.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

ResultRelInfo* partition_info(const StatementState& statement, Relation partition) {
    ResultRelInfo* info = call([&] {
        ResultRelInfo* made = makeNode(ResultRelInfo);
        InitResultRelInfo(made, partition, 0, statement.table, 0);
#if PG_VERSION_NUM < 160000
        made->ri_RootToPartitionMap = convert_tuples_by_name(
            RelationGetDescr(statement.table->ri_RelationDesc), RelationGetDescr(partition));
#endif
        return made;
    });
    info->ri_TrigDesc = statement.triggers.apply_to(info->ri_TrigDesc);
    return info;
}

/// BEFORE triggers want the state for rechecking a row, although lock_row() has made that needless.
template <class Fire>
bool with_recheck_state(EState* executor, Fire fire) {
    return call([&] {
        EPQState state;
#if PG_VERSION_NUM >= 160000
        EvalPlanQualInit(&state, executor, nullptr, NIL, -1, NIL);
#else
        EvalPlanQualInit(&state, executor, nullptr, NIL, -1);
#endif
        const bool goes_on = fire(&state);
        EvalPlanQualEnd(&state);
        return goes_on;
    });
}

void require_success(TM_Result result, Oid table) {
    if (result == TM_SelfModified) {
        Error error{Reason::constraint_violation,
                    "a row of table \"{}\" that was to be changed was already modified by a trigger",
                    quoted(table_name(table))};
        error.sqlstate = "27000";
        error.hint = "Let an AFTER trigger make changes to other rows, or leave the triggers out.";
        throw std::move(error);
    }
    if (result != TM_Ok) {
        throw changed_concurrently(table);
    }
}

} // namespace

Error changed_concurrently(Oid table) {
    return Error{Reason::concurrent_change, "a row of table \"{}\" was changed while the pull was using it",
                 quoted(table_name(table))}
        .with_hint("Try again.");
}

PartitionWriter::PartitionWriter(const StatementState& statement, Oid partition)
    : statement_{statement}, relation_{partition, statement.lock},
      layout_{RelationGetDescr(statement.table->ri_RelationDesc), relation_.shape()},
      shape_{call(CreateTupleDescCopyConstr, relation_.shape())},
      info_{relation_.get() == statement.table->ri_RelationDesc ? statement.table
                                                                : partition_info(statement, relation_.get())},
      bulk_{statement.command == CMD_INSERT ? call(GetBulkInsertState) : nullptr} {
    // A partition that was not locked during planning may have been altered since.
    if (relation_->rd_rel->relam != HEAP_TABLE_AM_OID) {
        throw Error{Reason::schema_changed, "table \"{}\" changed its access method",
                    quoted(table_name(id()))}
            .with_hint("Try again.");
    }
    call(CheckCmdReplicaIdentity, relation_.get(), statement.command);
    call(ExecOpenIndices, info_, true);
    for (int i = 0; i < info_->ri_NumIndices; ++i) {
        IndexInfo* index = info_->ri_IndexRelationInfo[i];
        if (index->ii_ReadyForInserts && (index->ii_Unique || index->ii_ExclusionOps != nullptr)) {
            exclusive_indexes_.emplace_back(relation_.get(), info_->ri_IndexRelationDescs[i], index,
                                            statement.executor);
        }
    }
}

PartitionWriter::~PartitionWriter() {
    release(ExecCloseIndices, info_);
    info_->ri_NumIndices = 0;
}

TupleTableSlot* PartitionWriter::slot_with(const RowView& row) const {
    TupleTableSlot* slot =
        call([&] { return MakeSingleTupleTableSlot(shape_, table_slot_callbacks(relation_.get())); });
    slot->tts_tableOid = id();
    layout_.write(row, slot);
    return slot;
}

TupleTableSlot* PartitionWriter::slot_at(ItemPointerData tid) const {
    return call([&] {
        TupleTableSlot* slot = MakeSingleTupleTableSlot(shape_, table_slot_callbacks(relation_.get()));
        if (!table_tuple_fetch_row_version(relation_.get(), &tid, SnapshotAny, slot)) {
            elog(ERROR, "could not fetch a row that this transaction wrote");
        }
        ExecMaterializeSlot(slot);
        return slot;
    });
}

bool PartitionWriter::fire_before_insert(TupleTableSlot* row) const {
    const TriggerDesc* triggers = info_->ri_TrigDesc;
    return triggers == nullptr || !triggers->trig_insert_before_row ||
           call(ExecBRInsertTriggers, statement_.executor, info_, row);
}

bool PartitionWriter::fire_before_update(ItemPointerData tid, TupleTableSlot* row) const {
    if (info_->ri_TrigDesc == nullptr || !info_->ri_TrigDesc->trig_update_before_row) {
        return true;
    }
    EState* executor = statement_.executor;
    lock_row(tid, call(ExecUpdateLockMode, executor, info_));
    return with_recheck_state(executor, [&](EPQState* state) {
#if PG_VERSION_NUM >= 180000
        return ExecBRUpdateTriggers(executor, state, info_, &tid, nullptr, row, nullptr, nullptr, false);
#elif PG_VERSION_NUM >= 160000
        return ExecBRUpdateTriggers(executor, state, info_, &tid, nullptr, row, nullptr, nullptr);
#else
        return ExecBRUpdateTriggers(executor, state, info_, &tid, nullptr, row, nullptr);
#endif
    });
}

bool PartitionWriter::fire_before_delete(ItemPointerData tid) const {
    if (info_->ri_TrigDesc == nullptr || !info_->ri_TrigDesc->trig_delete_before_row) {
        return true;
    }
    EState* executor = statement_.executor;
    lock_row(tid, LockTupleExclusive);
    return with_recheck_state(executor, [&](EPQState* state) {
#if PG_VERSION_NUM >= 180000
        return ExecBRDeleteTriggers(executor, state, info_, &tid, nullptr, nullptr, nullptr, nullptr, false);
#elif PG_VERSION_NUM >= 160000
        return ExecBRDeleteTriggers(executor, state, info_, &tid, nullptr, nullptr, nullptr, nullptr);
#else
        return ExecBRDeleteTriggers(executor, state, info_, &tid, nullptr, nullptr);
#endif
    });
}

void PartitionWriter::compute_generated_columns(TupleTableSlot* row) const {
    if (shape_->constr != nullptr && shape_->constr->has_generated_stored) {
        call(ExecComputeStoredGenerated, info_, statement_.executor, row, CMD_INSERT);
    }
}

void PartitionWriter::check_constraints(TupleTableSlot* row) const {
    call([&] {
        if (shape_->constr != nullptr) {
            ExecConstraints(info_, row, statement_.executor);
        }
        // A row that was routed here is within the bounds, unless a trigger has changed it since.
        const bool was_routed = info_ != statement_.table && info_->ri_TrigDesc == nullptr;
        if (relation_->rd_rel->relispartition && !was_routed) {
            ExecPartitionCheck(info_, row, statement_.executor, true);
        }
    });
}

void PartitionWriter::insert(std::span<TupleTableSlot*> rows) const {
    call([&] {
        table_multi_insert(relation_.get(), rows.data(), static_cast<int>(rows.size()),
                           GetCurrentCommandId(true), 0, bulk_);
        // There may be thousands of partitions, too many to keep a page of each pinned.
        if (bulk_ != nullptr && bulk_->current_buf != InvalidBuffer) {
            ReleaseBuffer(std::exchange(bulk_->current_buf, InvalidBuffer));
        }
    });
}

void PartitionWriter::add_to_indexes(TupleTableSlot* row) const {
    index_row(row, false);
}

void PartitionWriter::update(ItemPointerData tid, TupleTableSlot* row) const {
#if PG_VERSION_NUM >= 160000
    TU_UpdateIndexes indexes = TU_None;
#else
    bool indexes = false;
#endif
    TM_FailureData failure{};
    LockTupleMode mode{};
    const EState* executor = statement_.executor;
    require_success(call(table_tuple_update, relation_.get(), &tid, row, executor->es_output_cid,
                         executor->es_snapshot, InvalidSnapshot, true, &failure, &mode, &indexes),
                    id());
#if PG_VERSION_NUM >= 160000
    if (indexes != TU_None) {
        index_row(row, indexes == TU_Summarizing);
    }
#else
    if (indexes) {
        index_row(row, false);
    }
#endif
}

void PartitionWriter::remove(ItemPointerData tid) const {
    delete_row(tid, false);
}

void PartitionWriter::remove_for_reinsertion(ItemPointerData tid) const {
    // A logical subscriber gets a delete.
    call(CheckCmdReplicaIdentity, relation_.get(), CMD_DELETE);
    lock_table(id(), ExclusiveLock);
    delete_row(tid, false);
}

void PartitionWriter::remove_for_move(ItemPointerData tid) const {
    delete_row(tid, true);
}

void PartitionWriter::delete_row(ItemPointerData tid, bool changes_partition) const {
    TM_FailureData failure{};
    const EState* executor = statement_.executor;
    require_success(call(table_tuple_delete, relation_.get(), &tid, executor->es_output_cid,
                         executor->es_snapshot, InvalidSnapshot, true, &failure, changes_partition),
                    id());
}

/// BEFORE triggers lock their row too, but would meet a concurrent update by running a plan that we lack.
void PartitionWriter::lock_row(ItemPointerData tid, LockTupleMode mode) const {
    TM_FailureData failure{};
    const EState* executor = statement_.executor;
    TupleTableSlot* slot = call(ExecGetTriggerOldSlot, statement_.executor, info_);
    require_success(call(table_tuple_lock, relation_.get(), &tid, executor->es_snapshot, slot,
                         executor->es_output_cid, mode, LockWaitBlock, 0, &failure),
                    id());
}

void PartitionWriter::index_row(TupleTableSlot* row, [[maybe_unused]] bool only_summarizing) const {
    if (info_->ri_NumIndices == 0) {
        return;
    }
#if PG_VERSION_NUM >= 160000
    const List* doubtful = call(ExecInsertIndexTuples, info_, row, statement_.executor, false, false, nullptr,
                                NIL, only_summarizing);
#else
    const List* doubtful =
        call(ExecInsertIndexTuples, info_, row, statement_.executor, false, false, nullptr, NIL);
#endif
    // A deferrable constraint only notes a collision. Rows are written in an order that has none.
    for (const ExclusiveIndex& index : exclusive_indexes_) {
        if (doubtful != NIL && list_member_oid(doubtful, index.id())) {
            index.recheck(row);
        }
    }
}

bool PartitionWriter::has_after_triggers() const {
    return info_->ri_TrigDesc != nullptr || statement_.transitions != nullptr;
}

void PartitionWriter::queue_after_insert(TupleTableSlot* row) const {
    if (has_after_triggers()) {
        call(ExecARInsertTriggers, statement_.executor, info_, row, NIL, statement_.transitions);
    }
}

void PartitionWriter::queue_after_update(ItemPointerData old_tid, TupleTableSlot* row) const {
    if (has_after_triggers()) {
        call(ExecARUpdateTriggers, statement_.executor, info_, nullptr, nullptr, &old_tid, nullptr, row, NIL,
             statement_.transitions, false);
    }
}

void PartitionWriter::queue_after_delete(ItemPointerData tid) const {
    if (has_after_triggers()) {
        call(ExecARDeleteTriggers, statement_.executor, info_, &tid, nullptr, statement_.transitions, false);
    }
}

void PartitionWriter::queue_after_move(ItemPointerData old_tid, const PartitionWriter& destination,
                                       TupleTableSlot* row) const {
    EState* executor = statement_.executor;
    TransitionCaptureState* transitions = statement_.transitions;
    call([&] {
        if (transitions != nullptr && transitions->tcs_update_old_table) {
            ExecARUpdateTriggers(executor, info_, nullptr, nullptr, &old_tid, nullptr, nullptr, NIL,
                                 transitions, false);
        }
        if (transitions != nullptr && transitions->tcs_update_new_table) {
            ExecARUpdateTriggers(executor, destination.info_, nullptr, nullptr, nullptr, nullptr, row, NIL,
                                 transitions, false);
        }
        ExecARDeleteTriggers(executor, info_, &old_tid, nullptr, nullptr, false);
        ExecARInsertTriggers(executor, destination.info_, row, NIL, nullptr);
    });
}

} // namespace peersync::pg
