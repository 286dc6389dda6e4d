#include "receive/write/batch_writer.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

bool collides(const pg::PartitionWriter& part, const RowChange& change, TupleTableSlot* row) {
    TupleTableSlot* before = part.slot_with(*change.before);
    ItemPointerData own_tid = change.from.tid;
    return std::ranges::any_of(part.exclusive_indexes(), [&](const pg::ExclusiveIndex& index) {
        const auto entry = index.is_affected(before, row) ? index.entry_for(row) : std::nullopt;
        return entry && std::ranges::any_of(index.holders_of(*entry), [&](ItemPointerData tid) {
                   return !ItemPointerEquals(&tid, &own_tid);
               });
    });
}

} // namespace

TableState::TableState(TableImport& of_table, bool is_rehearsal)
    : table{of_table}, triggers{table.plan.target, table.rights.triggers()}, composer{table, is_rehearsal} {
    if (is_rehearsal) {
        forecast.emplace(table);
    }
}

BatchWriter::BatchWriter(TableState& state, pg::Command command)
    : state_{state}, statement_{state.table.plan.target, command,
                                state.forecast ? pg::TriggerRule{.firing = pg::Firing::none}
                                               : state.table.rights.triggers()} {
    if (state.table.rights.is_under_row_security()) {
        row_security_.emplace(state.table, command);
    }
}

void BatchWriter::remove(std::span<RowChange> changes) {
    for (const RowChange& change : changes) {
        begin_row(change);
        const pg::PartitionWriter& part = statement_.part(change.from.part);
        if (!part.fire_before_delete(change.from.tid)) {
            continue;
        }
        if (state_.forecast) {
            for (const pg::ExclusiveIndex& index : part.exclusive_indexes()) {
                state_.forecast->release(index, change.from.tid);
            }
        } else {
            part.remove(change.from.tid);
            part.queue_after_delete(change.from.tid);
        }
        if (state_.held_triggers != nullptr) {
            state_.held_triggers->note_delete(change.from);
        }
        note(change);
        ++state_.counts.deleted;
    }
}

std::vector<RowChange> BatchWriter::update(std::span<RowChange> changes) {
    std::vector<RowChange> displaced;
    for (const RowChange& planned : changes) {
        begin_row(planned);
        // A copy, so that a second attempt starts from the same row.
        RowChange change = planned;
        if (const std::optional<Placed> row = prepare_update(change)) {
            if (state_.forecast) {
                forecast_update(*row);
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
    const pg::PartitionWriter& source = statement_.part(change.from.part);
    Placed row{&source, source.slot_with(*change.after), &change};
    if (!source.fire_before_update(change.from.tid, row.slot)) {
        return std::nullopt;
    }
    const pg::RowView values = source.row_in(row.slot);
    if (const pg::PartitionWriter& destination = statement_.part_for(values); &destination != &source) {
        row = {&destination, destination.slot_with(values), &change};
    }
    complete(row);
    return row;
}

bool BatchWriter::write_update(const Placed& row) {
    const pg::RowAddress& from = row.change->from;
    if (row.part->id() != from.part || collides(*row.part, *row.change, row.slot)) {
        statement_.part(from.part).remove(from.tid);
        return false;
    }
    row.part->update(from.tid, *row.change->before, row.slot);
    row.part->queue_after_update(from.tid, row.slot);
    if (state_.held_triggers != nullptr) {
        state_.held_triggers->note_update(from, {from.part, row.slot->tts_tid});
    }
    return true;
}

void BatchWriter::forecast_update(const Placed& row) {
    const RowChange& change = *row.change;
    const bool moves = change.to != change.from.part;
    TupleTableSlot* before = row.part->slot_with(*change.before);
    for (const pg::ExclusiveIndex& index : row.part->exclusive_indexes()) {
        if (moves || index.is_affected(before, row.slot)) {
            state_.forecast->claim(index, change.ordinal, row.slot,
                                   moves ? std::nullopt : std::optional{change.from.tid});
        }
    }
    if (moves) {
        for (const pg::ExclusiveIndex& index : statement_.part(change.from.part).exclusive_indexes()) {
            state_.forecast->release(index, change.from.tid);
        }
    }
}

void BatchWriter::put_back(std::span<RowChange> changes) {
    for (const RowChange& change : changes) {
        begin_row(change);
        const pg::PartitionWriter& part = statement_.part(change.to);
        TupleTableSlot* slot = part.slot_with(*change.after);
        part.insert({&slot, 1});
        part.add_to_indexes(slot);
        if (change.to == change.from.part) {
            part.queue_after_update(change.from.tid, slot);
        } else {
            statement_.part(change.from.part).queue_after_move(change.from.tid, part, slot);
        }
        if (state_.held_triggers != nullptr) {
            state_.held_triggers->note_update(change.from, {change.to, slot->tts_tid});
        }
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
        // A BEFORE trigger may look at the rows that came before its own.
        if (state_.triggers.any_fires_before_row) {
            write_inserts(waiting);
        }
    }
    write_inserts(waiting);
}

std::optional<BatchWriter::Placed> BatchWriter::prepare_insert(RowChange& change) {
    begin_row(change);
    const pg::RowView values = state_.composer.new_row(*change.incoming);
    state_.composer.check_nulls(std::nullopt, values);
    const pg::PartitionWriter& part = statement_.part_for(values);
    const Placed row{&part, part.slot_with(values), &change};
    if (!part.fire_before_insert(row.slot)) {
        return std::nullopt;
    }
    complete(row);
    return row;
}

void BatchWriter::write_inserts(std::vector<Placed>& rows) {
    state_.change_at_hand = nullptr;
    if (!state_.forecast) {
        std::map<const pg::PartitionWriter*, std::vector<TupleTableSlot*>> by_part;
        for (const Placed& row : rows) {
            by_part[row.part].push_back(row.slot);
        }
        for (auto& [part, slots] : by_part) {
            part->insert(slots);
            state_.inserted[part->id()] += static_cast<std::int64_t>(slots.size());
        }
    }
    for (const auto& [part, slot, change] : rows) {
        begin_row(*change);
        if (state_.forecast) {
            for (const pg::ExclusiveIndex& index : part->exclusive_indexes()) {
                state_.forecast->claim(index, change->ordinal, slot, std::nullopt);
            }
        } else if (!state_.unindexed_parts.contains(part->id())) {
            part->add_to_indexes(slot);
            part->queue_after_insert(slot);
        }
        if (state_.held_triggers != nullptr) {
            state_.held_triggers->note_insert({part->id(), slot->tts_tid});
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
    row.part->compute_generated_columns(row.slot);
    row.change->after = row.part->row_in(row.slot);
    row.change->to = row.part->id();
    if (row_security_) {
        row_security_->check_new(*row.change->after);
    }
    // A rehearsal cannot know what a BEFORE trigger would mend.
    if (!state_.forecast || !state_.triggers.any_fires_before_row) {
        row.part->check_constraints(row.slot);
    }
}

void BatchWriter::note(const RowChange& change) {
    for (ReferenceCheck::Watch& watch : state_.watches) {
        watch.note(change);
    }
}

void BatchWriter::finish() {
    state_.change_at_hand = nullptr;
    row_security_.reset();
    statement_.finish();
}

} // namespace peersync::receive
