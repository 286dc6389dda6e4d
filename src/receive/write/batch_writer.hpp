#pragma once

#include "receive/write/held_triggers.hpp"
#include "receive/write/reference_check.hpp"
#include "receive/write/row_composer.hpp"
#include "receive/write/row_security.hpp"
#include "receive/write/unique_conflict_check.hpp"
#include "store/history/history.hpp"

namespace peersync::receive {

/// What all batches of one pass over a table share.
struct TableState : pg::NonCopyable {
    TableState(TableImport& of_table, bool is_rehearsal);

    TableImport& table;
    pg::FiringTriggers triggers;
    RowComposer composer;
    std::vector<ReferenceCheck::Watch> watches;
    /// Only in a rehearsal, which writes nothing.
    std::optional<UniqueConflictCheck> forecast;
    HeldTriggers* held_triggers = nullptr;
    /// The parts whose indexes will be built afresh, and the number of new rows in each part.
    std::set<Oid> unindexed_parts;
    std::map<Oid, std::int64_t> inserted;
    store::RowCounts counts;
    /// For an error.
    const RowChange* change_at_hand = nullptr;
};

/// Makes some changes of one kind as one statement. Use it as the table's own code.
class BatchWriter : pg::NonCopyable {
public:
    BatchWriter(TableState& state, pg::Command command);

    void remove(std::span<RowChange> changes);
    /// A row that needs a unique value which another row still holds, or that moves to another partition, is
    /// only deleted. Those are returned, for put_back() when all updates are done.
    std::vector<RowChange> update(std::span<RowChange> changes);
    void put_back(std::span<RowChange> changes);
    void insert(std::span<RowChange> changes);

    void finish();

private:
    struct Placed {
        const pg::PartitionWriter* part;
        TupleTableSlot* slot;
        RowChange* change;
    };

    void begin_row(const RowChange& change);
    std::optional<Placed> prepare_insert(RowChange& change);
    std::optional<Placed> prepare_update(RowChange& change);
    void complete(const Placed& row);
    void write_inserts(std::vector<Placed>& rows);
    bool write_update(const Placed& row);
    void forecast_update(const Placed& row);
    void note(const RowChange& change);

    TableState& state_;
    std::optional<RowSecurity> row_security_;
    pg::WriteStatement statement_;
};

} // namespace peersync::receive
