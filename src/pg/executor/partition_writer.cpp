#include "pg/executor/partition_writer.hpp"

#include "pg/executor/foreign_partition.hpp"

extern "C" {
#include <access/tableam.h>
#include <access/tupconvert.h>
#include <access/xact.h>
#include <commands/trigger.h>
#include <executor/executor.h>
#include <executor/nodeModifyTable.h>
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

/// BEFORE triggers lock the old row, and want to be able to follow a concurrent update of it.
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

} // namespace

PartitionWriter::PartitionWriter(const StatementState& statement, Oid part)
    : statement_{statement}, relation_{part, AccessShareLock}, layout_{RelationGetDescr(
                                                                           statement.table->ri_RelationDesc),
                                                                       relation_.shape()},
      shape_{call(CreateTupleDescCopyConstr, relation_.shape())},
      info_{relation_.get() == statement.table->ri_RelationDesc
                ? statement.table
                : partition_info(statement, relation_.get())} {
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
    if (is_remote()) {
        return insert_foreign(relation_, rows);
    }
    call([&] {
        table_multi_insert(relation_.get(), rows.data(), static_cast<int>(rows.size()),
                           GetCurrentCommandId(true), 0, nullptr);
    });
}

void PartitionWriter::add_to_indexes(TupleTableSlot* row) const {
    index_row(row, false);
}

void PartitionWriter::update(ItemPointerData tid, const RowView& before, TupleTableSlot* row) const {
    if (is_remote()) {
        return update_foreign(relation_, tid, slot_with(before), row);
    }
    call(CheckCmdReplicaIdentity, relation_.get(), CMD_UPDATE);
#if PG_VERSION_NUM >= 160000
    TU_UpdateIndexes indexes = TU_None;
    call(simple_table_tuple_update, relation_.get(), &tid, row, statement_.executor->es_snapshot, &indexes);
    if (indexes != TU_None) {
        index_row(row, indexes == TU_Summarizing);
    }
#else
    bool indexes = false;
    call(simple_table_tuple_update, relation_.get(), &tid, row, statement_.executor->es_snapshot, &indexes);
    if (indexes) {
        index_row(row, false);
    }
#endif
}

void PartitionWriter::remove(ItemPointerData tid) const {
    if (is_remote()) {
        return delete_foreign(relation_, tid);
    }
    call(CheckCmdReplicaIdentity, relation_.get(), CMD_DELETE);
    call(simple_table_tuple_delete, relation_.get(), &tid, statement_.executor->es_snapshot);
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
