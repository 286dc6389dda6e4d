#include "receive/write/direct/batch_writer.hpp"

#include "pg/executor/table_code.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

bool collides(const pg::PartitionWriter& partition, const RowChange& change, TupleTableSlot* row) {
    const bool moves = partition.id() != change.from.partition;
    TupleTableSlot* before = partition.slot_with(*change.before);
    ItemPointerData own_tid = change.from.tid;
    return std::ranges::any_of(partition.exclusive_indexes(), [&](const pg::ExclusiveIndex& index) {
        const auto entry = moves || index.is_affected(before, row) ? index.entry_for(row) : std::nullopt;
        return entry && std::ranges::any_of(index.holders_of(*entry), [&](ItemPointerData tid) {
                   return moves || !ItemPointerEquals(&tid, &own_tid);
               });
    });
}

pg::StatementKind kind_of(const TableState& state, pg::Command command) {
    const bool is_check_only = state.conflicts.has_value();
    return {.command = command,
            .triggers =
                is_check_only ? pg::TriggerRule{.firing = pg::Firing::none} : state.target.rights.triggers(),
            .updated_columns = state.composer.changed_columns(),
            .is_check_only = is_check_only};
}

} // namespace

TableState::TableState(ReceivedRows& rows, bool is_check_only, TableNotes table_notes)
    : target{rows.target()}, notes{std::move(table_notes)}, composer{target, is_check_only},
      writes_row_by_row{target.triggers.any_fires_before_row || target.rights.is_under_row_security() ||
                        composer.defaults_may_run_queries() ||
                        pg::checks_may_run_queries(target.plan.partitions)} {
    if (is_check_only) {
        conflicts.emplace(rows);
    }
}

BatchWriter::BatchWriter(TableState& state, pg::Command command)
    : state_{state}, target_{state.target}, statement_{target_.plan.target, kind_of(state, command)} {
    if (target_.rights.is_under_row_security()) {
        row_security_.emplace(target_, command);
    }
}

void BatchWriter::remove(std::span<RowChange> changes) {
    for (const RowChange& change : changes) {
        begin_row(change);
        const pg::PartitionWriter& partition = statement_.partition(change.from.partition);
        if (!partition.fire_before_delete(change.from.tid)) {
            continue;
        }
        if (state_.conflicts) {
            for (const pg::ExclusiveIndex& index : partition.exclusive_indexes()) {
                state_.conflicts->release(index, change.from.tid);
            }
        } else {
            partition.remove(change.from.tid);
            partition.queue_after_delete(change.from.tid);
        }
        note_delete(change);
    }
}

void BatchWriter::note_delete(const RowChange& change) {
    if (state_.notes.held_triggers != nullptr) {
        state_.notes.held_triggers->note_delete(change.from);
    }
    note(change);
    ++state_.counts.deleted;
}

std::vector<RowChange> BatchWriter::update(std::span<RowChange> changes) {
    std::vector<RowChange> displaced;
    for (const RowChange& planned : changes) {
        begin_row(planned);
        // A copy, so that a second attempt starts from the same row.
        RowChange change = planned;
        if (const std::optional<Placed> row = prepare_update(change)) {
            if (state_.conflicts) {
                check_update(*row);
            } else if (!write_update(*row)) {
                displaced.push_back(change);
            }
            note(change);
            ++state_.counts.updated;
        }
    }
    return displaced;
}

std::optional<BatchWriter::Placed> BatchWriter::prepare_update(RowChange& change) {
    state_.composer.check_nulls(change.before, *change.after);
    const pg::PartitionWriter& source = statement_.partition(change.from.partition);
    const Placed row{&source, source.slot_with(*change.after), &change};
    if (!source.fire_before_update(change.from.tid, row.slot)) {
        return std::nullopt;
    }
    const pg::RowView values = source.row_in(row.slot);
    if (const pg::PartitionWriter& destination = statement_.partition_for(values); &destination != &source) {
        return prepare_move(source, {&destination, destination.slot_with(values), &change});
    }
    complete(row);
    return row;
}

/// As under UPDATE, the row is deleted from one partition and inserted into the other, and a trigger may veto
/// either half.
std::optional<BatchWriter::Placed> BatchWriter::prepare_move(const pg::PartitionWriter& source,
                                                             const Placed& row) {
    const ItemPointerData tid = row.change->from.tid;
    if (!source.fire_before_delete(tid)) {
        return std::nullopt;
    }
    // A row that has to wait stays where it is meanwhile.
    row.partition->compute_generated_columns(row.slot);
    row.change->is_taken_out = !state_.conflicts && !collides(*row.partition, *row.change, row.slot);
    if (row.change->is_taken_out) {
        source.remove_for_move(tid);
    }
    if (!row.partition->fire_before_insert(row.slot)) {
        if (!row.change->is_taken_out) {
            source.remove_for_move(tid);
        }
        source.queue_after_delete(tid);
        row.change->after.reset();
        note_delete(*row.change);
        return std::nullopt;
    }
    complete(row);
    return row;
}

bool BatchWriter::write_update(const Placed& row) {
    const pg::RowAddress& from = row.change->from;
    if (row.change->is_taken_out) {
        write_anew(row);
        return true;
    }
    if (row.partition->id() != from.partition || collides(*row.partition, *row.change, row.slot)) {
        return false;
    }
    row.partition->update(from.tid, row.slot);
    row.partition->queue_after_update(from.tid, row.slot);
    if (state_.notes.held_triggers != nullptr) {
        state_.notes.held_triggers->note_update(from, {from.partition, row.slot->tts_tid});
    }
    return true;
}

void BatchWriter::check_update(const Placed& row) {
    const RowChange& change = *row.change;
    const bool moves = change.to != change.from.partition;
    TupleTableSlot* before = row.partition->slot_with(*change.before);
    for (const pg::ExclusiveIndex& index : row.partition->exclusive_indexes()) {
        if (moves || index.is_affected(before, row.slot)) {
            state_.conflicts->claim(index, change.ordinal, row.slot,
                                    moves ? std::nullopt : std::optional{change.from.tid});
        }
    }
    if (moves) {
        for (const pg::ExclusiveIndex& index :
             statement_.partition(change.from.partition).exclusive_indexes()) {
            state_.conflicts->release(index, change.from.tid);
        }
    }
}

void BatchWriter::take_out(std::span<RowChange> changes) {
    for (const RowChange& change : changes) {
        begin_row(change);
        const pg::PartitionWriter& source = statement_.partition(change.from.partition);
        change.to == source.id() ? source.remove_for_reinsertion(change.from.tid)
                                 : source.remove_for_move(change.from.tid);
    }
}

void BatchWriter::put_back(std::span<RowChange> changes) {
    for (RowChange& change : changes) {
        begin_row(change);
        const pg::PartitionWriter& partition = statement_.partition(change.to);
        // The executor keeps what it makes on the way, so only the slot is in memory that is freed.
        TupleTableSlot* slot = [&] {
            const pg::UsingMemory scope{slot_memory_};
            return partition.slot_with(*change.after);
        }();
        write_anew({&partition, slot, &change});
        slot_memory_.reset();
    }
}

/// Inserts the new version of a row whose old one is deleted. To triggers that is an update or a move.
void BatchWriter::write_anew(const Placed& row) {
    const pg::RowAddress& from = row.change->from;
    TupleTableSlot* slot = row.slot;
    row.partition->insert({&slot, 1});
    row.partition->add_to_indexes(slot);
    if (row.partition->id() == from.partition) {
        row.partition->queue_after_update(from.tid, slot);
    } else {
        statement_.partition(from.partition).queue_after_move(from.tid, *row.partition, slot);
    }
    if (state_.notes.held_triggers != nullptr) {
        state_.notes.held_triggers->note_update(from, {row.partition->id(), slot->tts_tid});
    }
}

void BatchWriter::insert(std::span<RowChange> changes) {
    std::vector<Placed> waiting;
    for (RowChange& change : changes) {
        if (const std::optional<Placed> row = prepare_insert(change)) {
            waiting.push_back(*row);
            note(change);
            ++state_.counts.created;
        }
        if (state_.writes_row_by_row) {
            write_inserts(waiting);
        }
    }
    write_inserts(waiting);
}

std::optional<BatchWriter::Placed> BatchWriter::prepare_insert(RowChange& change) {
    begin_row(change);
    const pg::RowView values = state_.composer.new_row(*change.incoming);
    state_.composer.check_nulls(std::nullopt, values);
    const pg::PartitionWriter& partition = statement_.partition_for(values);
    const Placed row{&partition, partition.slot_with(values), &change};
    if (!partition.fire_before_insert(row.slot)) {
        return std::nullopt;
    }
    complete(row);
    return row;
}

void BatchWriter::write_inserts(std::vector<Placed>& rows) {
    state_.change_at_hand = nullptr;
    if (!state_.conflicts) {
        std::map<const pg::PartitionWriter*, std::vector<TupleTableSlot*>> by_partition;
        for (const Placed& row : rows) {
            by_partition[row.partition].push_back(row.slot);
        }
        for (auto& [partition, slots] : by_partition) {
            partition->insert(slots);
            state_.inserted[partition->id()] += static_cast<std::int64_t>(slots.size());
        }
    }
    for (const auto& [partition, slot, change] : rows) {
        begin_row(*change);
        if (state_.conflicts) {
            for (const pg::ExclusiveIndex& index : partition->exclusive_indexes()) {
                state_.conflicts->claim(index, change->ordinal, slot, std::nullopt);
            }
        } else if (!state_.unindexed_partitions.contains(partition->id())) {
            partition->add_to_indexes(slot);
            partition->queue_after_insert(slot);
        }
        if (state_.notes.held_triggers != nullptr) {
            state_.notes.held_triggers->note_insert({partition->id(), slot->tts_tid});
        }
    }
    rows.clear();
}

void BatchWriter::begin_row(const RowChange& change) {
    state_.change_at_hand = &change;
    statement_.next_row();
    if (row_security_ && change.before) {
        row_security_->check_old(*change.before);
    }
}

void BatchWriter::complete(const Placed& row) {
    row.partition->compute_generated_columns(row.slot);
    row.change->after = row.partition->row_in(row.slot);
    row.change->to = row.partition->id();
    if (row_security_) {
        row_security_->check_new(*row.change->after);
    }
    // A pass that only checks cannot know what a BEFORE trigger would mend.
    if (!state_.conflicts || !target_.triggers.any_fires_before_row) {
        row.partition->check_constraints(row.slot);
    }
}

void BatchWriter::note(const RowChange& change) {
    for (ReferenceCheck::Watch& watch : state_.notes.watches) {
        watch.note(change);
    }
}

void BatchWriter::finish() {
    state_.change_at_hand = nullptr;
    row_security_.reset();
    statement_.finish();
}

} // namespace peersync::receive
