#include "pg/executor/write_statement.hpp"

#include <algorithm>

extern "C" {
#include <access/sysattr.h>
#include <access/xact.h>
#include <commands/trigger.h>
#include <executor/execPartition.h>
#include <executor/executor.h>
#include <parser/parse_relation.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

EState* executor_for(Relation table, const std::vector<AttrNumber>& updated_columns) {
    EState* executor = CreateExecutorState();
    Bitmapset* columns = nullptr;
    for (int i = 0; i < RelationGetNumberOfAttributes(table); ++i) {
        if (!TupleDescAttr(RelationGetDescr(table), i)->attisdropped) {
            columns = bms_add_member(columns, i + 1 - FirstLowInvalidHeapAttributeNumber);
        }
    }
    RangeTblEntry* entry = makeNode(RangeTblEntry);
    entry->rtekind = RTE_RELATION;
    entry->relid = RelationGetRelid(table);
    entry->relkind = table->rd_rel->relkind;
    entry->rellockmode = AccessShareLock;
#if PG_VERSION_NUM >= 160000
    List* permissions = NIL;
    RTEPermissionInfo* written = addRTEPermissionInfo(&permissions, entry);
#else
    RangeTblEntry* written = entry;
#endif
    written->insertedCols = columns;
    for (const AttrNumber column : updated_columns) {
        written->updatedCols =
            bms_add_member(written->updatedCols, column - FirstLowInvalidHeapAttributeNumber);
    }
#if PG_VERSION_NUM >= 180000
    ExecInitRangeTable(executor, lappend(NIL, entry), permissions, bms_make_singleton(1));
#elif PG_VERSION_NUM >= 160000
    ExecInitRangeTable(executor, lappend(NIL, entry), permissions);
#else
    ExecInitRangeTable(executor, lappend(NIL, entry));
#endif
    executor->es_output_cid = GetCurrentCommandId(true);
    executor->es_snapshot = GetActiveSnapshot();
    return executor;
}

struct StatementTriggers {
    CmdType type;
    void (*before)(EState*, ResultRelInfo*);
    void (*after)(EState*, ResultRelInfo*, TransitionCaptureState*);
};

StatementTriggers statement_triggers(Command command) {
    switch (command) {
    case Command::insert: return {CMD_INSERT, ExecBSInsertTriggers, ExecASInsertTriggers};
    case Command::update: return {CMD_UPDATE, ExecBSUpdateTriggers, ExecASUpdateTriggers};
    case Command::remove: break;
    }
    return {CMD_DELETE, ExecBSDeleteTriggers, ExecASDeleteTriggers};
}

LOCKMODE lock_for(const StatementKind& kind) {
    return kind.is_check_only ? AccessShareLock : RowExclusiveLock;
}

} // namespace

WriteStatement::WriteStatement(Oid table, const StatementKind& kind)
    : table_{table, lock_for(kind)}, command_{kind.command}, state_{.triggers = kind.triggers,
                                                                    .command =
                                                                        statement_triggers(command_).type,
                                                                    .lock = lock_for(kind)} {
    call([&] {
        // A copy, since triggers move the command counter of the active snapshot on.
        PushCopiedSnapshot(GetTransactionSnapshot());
        UpdateActiveSnapshotCommandId();
        state_.executor = executor_for(table_.get(), kind.updated_columns);
        state_.table = makeNode(ResultRelInfo);
        InitResultRelInfo(state_.table, table_.get(), 1, nullptr, 0);
        state_.table->ri_TrigDesc = kind.triggers.apply_to(state_.table->ri_TrigDesc);
        AfterTriggerBeginQuery();
        state_.transitions = MakeTransitionCaptureState(state_.table->ri_TrigDesc, table, state_.command);
        statement_triggers(command_).before(state_.executor, state_.table);
    });
}

WriteStatement::~WriteStatement() {
    partitions_.clear();
    release([&] {
        if (routing_ != nullptr) {
            ExecCleanupTupleRouting(routing_plan_, routing_);
            ExecDropSingleTupleTableSlot(routed_row_);
            ExecResetTupleTable(routing_plan_->ps.state->es_tupleTable, false);
            FreeExecutorState(routing_plan_->ps.state);
        }
        ExecResetTupleTable(state_.executor->es_tupleTable, false);
        ExecCloseResultRelations(state_.executor);
        FreeExecutorState(state_.executor);
        PopActiveSnapshot();
    });
}

const PartitionWriter& WriteStatement::partition(Oid id) {
    const UsingMemory scope{state_.executor->es_query_cxt};
    return partitions_.try_emplace(id, state_, id).first->second;
}

const PartitionWriter& WriteStatement::partition_for(const RowView& row) {
    if (table_.kind() != RELKIND_PARTITIONED_TABLE) {
        return partition(table_.id());
    }
    if (routing_ == nullptr) {
        start_routing();
    }
    return partition(call([&] {
        ExecClearTuple(routed_row_);
        std::copy_n(row.values, table_.shape()->natts, routed_row_->tts_values);
        std::copy_n(row.nulls, table_.shape()->natts, routed_row_->tts_isnull);
        ExecStoreVirtualTuple(routed_row_);
        EState* executor = routing_plan_->ps.state;
        ResetPerTupleExprContext(executor);
        return RelationGetRelid(
            ExecFindPartition(routing_plan_, routing_plan_->resultRelInfo, routing_, routed_row_, executor)
                ->ri_RelationDesc);
    }));
}

void WriteStatement::start_routing() {
    // Routing opens the partitions for itself, with all their triggers, so it gets an executor of its own.
    const UsingMemory scope{state_.executor->es_query_cxt};
    const std::vector<AttrNumber> no_columns;
    call([&] {
        routing_plan_ = makeNode(ModifyTableState);
        routing_plan_->ps.state = executor_for(table_.get(), no_columns);
        routing_plan_->operation = CMD_INSERT;
        routing_plan_->mt_nrels = 1;
        routing_plan_->resultRelInfo = makeNode(ResultRelInfo);
        routing_plan_->rootResultRelInfo = routing_plan_->resultRelInfo;
        InitResultRelInfo(routing_plan_->resultRelInfo, table_.get(), 1, nullptr, 0);
        routed_row_ = MakeSingleTupleTableSlot(table_.shape(), &TTSOpsVirtual);
        routing_ = ExecSetupPartitionTupleRouting(routing_plan_->ps.state, table_.get());
    });
}

void WriteStatement::next_row() const {
    check_for_interrupts();
    ResetPerTupleExprContext(state_.executor);
}

void WriteStatement::finish() {
    call([&] {
        statement_triggers(command_).after(state_.executor, state_.table, state_.transitions);
        AfterTriggerEndQuery(state_.executor);
        CommandCounterIncrement();
    });
}

} // namespace peersync::pg
