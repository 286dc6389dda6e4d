// This unit sets up what an INSERT, UPDATE or DELETE has around its rows: the executor's state, partition
// routing, and statement triggers. It runs no hook, so it is only for tables that are known to be plain.
#pragma once

#include "pg/executor/partition_writer.hpp"

struct ModifyTableState;
struct PartitionTupleRouting;

namespace peersync::pg {

enum class Command { insert, update, remove };

struct StatementKind {
    Command command;
    TriggerRule triggers;
    /// The columns that an UPDATE would set. They decide how strongly a BEFORE trigger's row is locked.
    std::vector<AttrNumber> updated_columns = {};
    /// A statement that only checks rows takes no lock that could hold up a writer.
    bool is_check_only = false;
};

class WriteStatement : NonCopyable {
public:
    WriteStatement(Oid table, const StatementKind& kind);
    ~WriteStatement();

    const PartitionWriter& partition(Oid id);
    /// Returns the partition that a row belongs in, or the table itself if it is not partitioned.
    const PartitionWriter& partition_for(const RowView& row);

    /// Frees what the steps for one row have computed.
    void next_row() const;
    /// Fires the AFTER triggers, and makes the changes visible to what follows.
    void finish();

private:
    void start_routing();

    OpenRelation table_;
    Command command_;
    StatementState state_;
    std::map<Oid, PartitionWriter> partitions_;
    ModifyTableState* routing_plan_ = nullptr;
    PartitionTupleRouting* routing_ = nullptr;
    TupleTableSlot* routed_row_ = nullptr;
};

} // namespace peersync::pg
