// This unit makes some changes of one kind as one statement, with the triggers, defaults, checks and policies
// that the statement would run for each row, in the same order.
#pragma once

#include "receive/staging/row_composer.hpp"
#include "receive/write/direct/held_triggers.hpp"
#include "receive/write/direct/reference_check.hpp"
#include "receive/write/direct/row_security.hpp"
#include "receive/write/direct/unique_conflict_check.hpp"

namespace peersync::receive {

/// Where a table's changes are noted for the end of the pass.
struct TableNotes {
    bool keeps_writers_out;
    std::vector<ReferenceCheck::Watch> watches = {};
    HeldTriggers* held_triggers = nullptr;
};

/// What all batches of one pass over a table share.
struct TableState : pg::NonCopyable {
    TableState(ReceivedRows& rows, bool is_check_only, TableNotes table_notes);

    const Target& target;
    TableNotes notes;
    RowComposer composer;
    /// The table's own code may look at the table, and must then find each earlier row there.
    bool writes_row_by_row;
    /// Only a pass that writes nothing has this.
    std::optional<UniqueConflictCheck> conflicts;
    /// The indexes of these partitions will be built afresh.
    std::set<Oid> unindexed_partitions;
    /// The number of new rows in each partition.
    std::map<Oid, std::int64_t> inserted;
    store::RowCounts counts;
    /// The change that an error would be about.
    const RowChange* change_at_hand = nullptr;
};

/// Use it under Rights::for_table_code(), since it runs defaults and triggers.
class BatchWriter : pg::NonCopyable {
public:
    BatchWriter(TableState& state, pg::Command command);

    void remove(std::span<RowChange> changes);
    /// A row that needs a unique value which another row still holds is not written. Those are returned, for
    /// take_out() and put_back() when all updates are done.
    std::vector<RowChange> update(std::span<RowChange> changes);
    void take_out(std::span<RowChange> changes);
    void put_back(std::span<RowChange> changes);
    void insert(std::span<RowChange> changes);

    void finish();

private:
    struct Placed {
        const pg::PartitionWriter* partition;
        TupleTableSlot* slot;
        RowChange* change;
    };

    void begin_row(const RowChange& change);
    std::optional<Placed> prepare_insert(RowChange& change);
    std::optional<Placed> prepare_update(RowChange& change);
    void complete(const Placed& row);
    void write_inserts(std::vector<Placed>& rows);
    std::optional<Placed> prepare_move(const pg::PartitionWriter& source, const Placed& row);
    [[nodiscard]] bool write_update(const Placed& row);
    void write_anew(const Placed& row);
    void check_update(const Placed& row);
    void note_delete(const RowChange& change);
    void note(const RowChange& change);

    TableState& state_;
    const Target& target_;
    std::optional<RowSecurity> row_security_;
    pg::Memory slot_memory_;
    pg::WriteStatement statement_;
};

} // namespace peersync::receive
