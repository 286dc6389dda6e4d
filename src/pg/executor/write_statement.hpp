#pragma once

#include "pg/executor/partition_writer.hpp"

struct ModifyTableState;
struct PartitionTupleRouting;

namespace peersync::pg {

enum class Command { insert, update, remove };

/// What an INSERT, UPDATE or DELETE sets up around its rows: the executor's state, partition routing, and
/// statement triggers. The table must be locked already.
class WriteStatement : NonCopyable {
public:
    WriteStatement(Oid table, Command command, const TriggerRule& triggers);
    ~WriteStatement();

    const PartitionWriter& part(Oid id);
    /// The partition that a row belongs in, or the table itself.
    const PartitionWriter& part_for(const RowView& row);

    /// Frees what the steps for one row have computed.
    void next_row() const;
    /// Fires the AFTER triggers, and makes the changes visible to what follows.
    void finish();

private:
    void start_routing();

    OpenRelation table_;
    Command command_;
    StatementState state_;
    std::map<Oid, PartitionWriter> parts_;
    ModifyTableState* routing_plan_ = nullptr;
    PartitionTupleRouting* routing_ = nullptr;
    TupleTableSlot* routed_row_ = nullptr;
};

} // namespace peersync::pg
