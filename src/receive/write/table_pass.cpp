#include "receive/write/table_pass.hpp"

#include "pg/executor/index_build.hpp"
#include "receive/match/matching.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_inherits.h>
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

constexpr std::size_t max_batch_rows = 2000;
constexpr std::size_t max_batch_bytes = std::size_t{2} << 20U;
/// From about here, building a part's indexes afresh is cheaper than adding to them.
constexpr std::int64_t rows_worth_a_rebuild = 5000;

/// A displaced row waits as its ordinal, its old address, its new part, and then its values.
constexpr std::size_t first_displaced_value = 4;

std::vector<pg::ColumnType> displaced_types(TupleDesc target) {
    std::vector<pg::ColumnType> types{{INT8OID}, {OIDOID}, {TIDOID}, {OIDOID}};
    std::ranges::copy(pg::column_types(target), std::back_inserter(types));
    return types;
}

void add_displaced(pg::RowStore& store, const RowChange& change) {
    const pg::RowView row = pg::RowView::allocate(store.shape()->natts);
    row.set(0, Int64GetDatum(change.ordinal));
    change.from.put(row, 1);
    row.set(3, ObjectIdGetDatum(change.to));
    for (std::size_t i = first_displaced_value; i < static_cast<std::size_t>(store.shape()->natts); ++i) {
        row.copy(i, *change.after, i - first_displaced_value);
    }
    store.add(row);
}

RowChange displaced_in(const pg::RowView& row) {
    return {.ordinal = DatumGetInt64(row.values[0]),
            .from = pg::RowAddress::in(row, 1),
            .after = pg::RowView{row.values + first_displaced_value, row.nulls + first_displaced_value},
            .to = DatumGetObjectId(row.values[3])};
}

} // namespace

TablePass::TablePass(TableImport& table, PassMode mode, std::vector<ReferenceCheck::Watch> watches,
                     HeldTriggers* held_triggers)
    : table_{table}, mode_{mode}, owner_{table.rights.for_table_code()}, target_{table.plan.target, NoLock},
      state_{table, mode.is_rehearsal}, fetcher_{table.plan.target},
      // A rebuild keeps readers out, also those of a parent, and finds a duplicate too late to set it aside.
      may_put_off_indexes_{!mode.is_rehearsal && !table.rejections.skips_bad_rows() &&
                           !state_.triggers.any_fires && table.rights.has_owners_rights() &&
                           !table.rights.is_under_row_security() &&
                           !pg::call(has_superclass, table.plan.target) && table.was_empty} {
    state_.watches = std::move(watches);
    state_.held_triggers = held_triggers;
}

void TablePass::apply_waiting_rows() {
    if (table_.options.strategy == Strategy::mirror) {
        delete_surplus();
    }
    if (table_.options.updates_rows() && table_.plan.matching != Matching::by_whole_row &&
        !table_.matches->empty()) {
        update_matched();
    }
    if (table_.matches->size() >= table_.total && table_.rejections.count() == 0) {
        return;
    }
    // Keys that are given go in first, so that a sequence can be moved past them before it is asked for one.
    const auto lacks_key = [&](const IncomingRow& row) {
        return std::ranges::any_of(table_.plan.key,
                                   [&](std::size_t position) { return row.lacks(position); });
    };
    store::Progress::enter(store::Phase::inserting);
    insert_unmatched(std::not_fn(lacks_key));
    if (table_.plan.is_of_records) {
        if (!mode_.is_rehearsal) {
            advance_sequences(table_);
        }
        insert_unmatched(lacks_key);
    }
}

void TablePass::insert_at_once(const std::vector<IncomingRow>& rows) {
    for (const IncomingRow& row : rows) {
        batch_.push_back({.ordinal = row.ordinal(), .incoming = row});
        if (batch_.size() == max_batch_rows) {
            write_inserts();
        }
    }
    write_inserts();
}

store::RowCounts TablePass::finish() {
    for (const Oid part : state_.unindexed_parts) {
        store::Progress::enter(store::Phase::indexing);
        try {
            pg::rebuild_indexes(part);
        } catch (Error& error) {
            error.add_detail(fmt::format("It concerns the rows for table \"{}\".", table_.plan.label));
            throw;
        }
    }
    if (state_.forecast && table_.rejections.count() == rejected_before_) {
        state_.forecast->reject_collisions();
    }
    store::RowCounts counts = state_.counts;
    counts.failed = table_.rejections.count();
    counts.skipped = table_.unchanged + table_.total - counts.created - counts.updated - counts.failed;
    counts.triggers_skipped = state_.triggers.any_is_left_out;
    return counts;
}

void TablePass::delete_surplus() {
    store::Progress::enter(store::Phase::deleting);
    fetcher_.announce(*table_.surplus, 0);
    const auto write = [&] { write_batch(pg::Command::remove, &BatchWriter::remove); };
    for (table_.surplus->rewind(); const auto row = table_.surplus->next();) {
        {
            const pg::UsingMemory scope{batch_memory_};
            pg::RowAddress address = pg::RowAddress::in(*row, 0);
            if (const auto here = fetcher_.fetch(address)) {
                batch_.push_back({.before = here->copied(target_.shape()), .from = address});
            }
        }
        if (batch_is_full()) {
            write();
        }
    }
    write();
}

void TablePass::update_matched() {
    store::Progress::enter(store::Phase::updating);
    fetcher_.announce(*table_.matches, 1);
    pg::RowStore displaced{displaced_types(target_.shape())};
    std::vector<RowChange> displaced_now;
    const auto write = [&] {
        write_batch(
            pg::Command::update,
            [&](BatchWriter& writer, std::span<RowChange> changes) {
                displaced_now = writer.update(changes);
            },
            [&] {
                std::ranges::for_each(displaced_now,
                                      [&](const RowChange& change) { add_displaced(displaced, change); });
            });
    };
    for (MatchedRows rows{table_}; rows.next();) {
        if (std::optional<pg::RowAddress> address = rows.address()) {
            row_memory_.reset();
            const pg::UsingMemory comparing{row_memory_};
            const pg::RowView here = fetch(*address);
            if (state_.composer.changes(here, rows.row())) {
                const pg::RowView changed = state_.composer.changed_row(here, rows.row());
                const pg::UsingMemory keeping{batch_memory_};
                batch_.push_back({.ordinal = rows.row().ordinal(),
                                  .before = here.copied(target_.shape()),
                                  .from = *address,
                                  .after = changed.copied(target_.shape())});
            }
        }
        if (batch_is_full()) {
            write();
        }
    }
    write();
    put_back(displaced);
}

void TablePass::put_back(pg::RowStore& displaced) {
    const auto write = [&] { write_batch(pg::Command::update, &BatchWriter::put_back); };
    for (displaced.rewind(); const auto row = displaced.next();) {
        {
            const pg::UsingMemory scope{batch_memory_};
            batch_.push_back(displaced_in(row->copied(displaced.shape())));
        }
        if (batch_is_full()) {
            write();
        }
    }
    write();
}

void TablePass::insert_unmatched(const std::function<bool(const IncomingRow&)>& is_due) {
    for (MatchedRows rows{table_}; rows.next();) {
        if (!rows.address() && is_due(rows.row())) {
            const pg::UsingMemory scope{batch_memory_};
            batch_.push_back({.ordinal = rows.row().ordinal(),
                              .incoming = IncomingRow{rows.row().view().copied(table_.rows->shape())}});
        }
        if (batch_is_full()) {
            write_inserts();
        }
    }
    write_inserts();
}

void TablePass::write_inserts() {
    write_batch(pg::Command::insert, &BatchWriter::insert);
    if (may_put_off_indexes_) {
        put_off_indexes();
    }
}

void TablePass::put_off_indexes() {
    for (auto& [part, rows] : state_.inserted) {
        if (rows >= rows_worth_a_rebuild && !state_.unindexed_parts.contains(part) &&
            pg::reserve_indexes(part)) {
            state_.unindexed_parts.insert(part);
        }
    }
}

pg::RowView TablePass::fetch(pg::RowAddress& address) {
    if (const std::optional<pg::RowView> row = fetcher_.fetch(address)) {
        return *row;
    }
    throw Error{Reason::schema_changed, "a trigger deleted a row of table \"{}\" before it could be updated",
                table_.plan.label}
        .with_hint("Leave the triggers out with fire_triggers => false.");
}

bool TablePass::batch_is_full() const {
    return batch_.size() >= max_batch_rows || (!batch_.empty() && batch_memory_.bytes() >= max_batch_bytes);
}

void TablePass::write_batch(pg::Command command, const Write& write,
                            const std::function<void()>& once_written) {
    if (batch_.empty()) {
        return;
    }
    const auto attempt = [&](std::size_t begin, std::size_t end) {
        const pg::UsingMemory scope{batch_memory_};
        BatchWriter writer{state_, command};
        write(writer, std::span{batch_}.subspan(begin, end - begin));
        writer.finish();
        if (once_written) {
            once_written();
        }
    };
    if (mode_.isolates_bad_rows) {
        isolate_bad_rows(0, batch_.size(), attempt,
                         [&](std::size_t i, const Error& error) { reject(batch_[i], error); });
    } else {
        try {
            attempt(0, batch_.size());
        } catch (const Error& error) {
            if (!table_.rejections.skips_bad_rows() && state_.change_at_hand != nullptr &&
                tables::is_fault_of_row(error)) {
                reject(*state_.change_at_hand, error);
            }
            throw;
        }
    }
    batch_.clear();
    batch_memory_.reset();
}

void TablePass::reject(const RowChange& change, const Error& error) {
    const TablePlan& plan = table_.plan;
    if (change.incoming) {
        return table_.rejections.reject(change.ordinal, name_row(plan, *change.incoming), error);
    }
    const pg::RowView& row = change.after ? *change.after : *change.before;
    std::vector<pg::Value> label;
    for (const std::size_t position : plan.label_columns()) {
        const tables::Column& column = plan.columns[position].target;
        label.push_back({column.type.type, row.values[column.number - 1], row.nulls[column.number - 1]});
    }
    if (change.ordinal == RowChange::no_ordinal) {
        // No incoming row is to blame for a delete, so none can be set aside.
        Error failure = error;
        failure.add_detail(fmt::format("It concerns deleting {} from table \"{}\".",
                                       label.empty() ? "a row" : name_row(plan, 0, label), plan.label));
        throw std::move(failure);
    }
    table_.rejections.reject(change.ordinal, name_row(plan, change.ordinal, label), error);
}

} // namespace peersync::receive
