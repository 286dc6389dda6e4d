#include "receive/write/direct/table_pass.hpp"

#include "pg/executor/index_build.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

extern "C" {
#include <access/xact.h>
#include <catalog/pg_inherits.h>
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

constexpr std::size_t max_batch_rows = 2000;
constexpr std::size_t max_batch_bytes = std::size_t{2} << 20U;
/// From about here, building a partition's indexes afresh is cheaper than adding to them.
constexpr std::int64_t rows_worth_a_rebuild = 5000;

/// A displaced row waits as its ordinal, its old address, its new partition, and then its values.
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

TablePass::TablePass(ReceivedRows& rows, PassMode mode, TableNotes notes)
    : rows_{rows}, target_{rows.target()}, mode_{mode}, owner_{target_.rights.for_table_code()},
      table_{target_.plan.target, NoLock}, state_{rows, mode.is_check_only, std::move(notes)},
      fetcher_{target_.plan.target} {}

void TablePass::apply(MatchedTable& table) {
    puts_off_indexes_ = rows_.count() >= rows_worth_a_rebuild && table.pairs().empty() &&
                        can_put_off_indexes() && is_known_to_be_empty(target_);
    if (!table.surplus().empty()) {
        delete_surplus(table.surplus());
    }
    if (table.may_update_rows()) {
        update_matched(table);
    }
    if (!table.may_insert_rows()) {
        return;
    }
    // Keys that are given go in first, so that a sequence can be moved past them before it is asked for one.
    store::Progress::enter(store::Phase::inserting);
    insert_unmatched(table, false);
    if (target_.plan.is_of_records) {
        if (!mode_.is_check_only) {
            advance_sequences(target_);
        }
        insert_unmatched(table, true);
    }
}

void TablePass::load(RowFeed& feed, const std::string& encoding) {
    // Only the range of a step need be empty, and a rebuild would go through all other rows too.
    puts_off_indexes_ = can_put_off_indexes() && (!target_.plan.range || is_known_to_be_empty(target_));
    rows_.stream(feed, encoding, [&](const std::vector<IncomingRow>& rows) {
        for (const IncomingRow& row : rows) {
            batch_.push_back({.ordinal = row.ordinal(), .incoming = row});
            if (batch_.size() == max_batch_rows) {
                write_inserts();
            }
        }
        write_inserts();
    });
}

/// Each index counts as an equal share of the rows.
void TablePass::build_indexes() const {
    std::vector<Oid> indexes;
    for (const Oid partition : state_.unindexed_partitions) {
        std::ranges::copy(pg::OpenRelation{partition, NoLock}.indexes(), std::back_inserter(indexes));
    }
    store::Progress::enter(store::Phase::indexing, rows_.count());
    try {
        for (std::int64_t built = 0; const Oid index : indexes) {
            store::Progress::reach(rows_.count() * built++ / std::ssize(indexes));
            pg::rebuild_index(index);
        }
    } catch (Error& error) {
        error.add_detail(fmt::format("It concerns the rows for table \"{}\".", target_.plan.label));
        throw;
    }
    store::Progress::reach(rows_.count());
}

store::RowCounts TablePass::finish() {
    if (!state_.unindexed_partitions.empty()) {
        build_indexes();
    }
    if (state_.conflicts && rows_.rejections().count() == rejected_before_) {
        state_.conflicts->reject_collisions();
    }
    return state_.counts;
}

void TablePass::delete_surplus(pg::RowStore& surplus) {
    store::Progress::enter(store::Phase::deleting);
    const auto write = [&] { write_batch(pg::Command::remove, &BatchWriter::remove); };
    for (surplus.rewind(); const auto locator = surplus.next();) {
        {
            const pg::UsingMemory scope{batch_memory_};
            if (const std::optional<pg::FetchedRow> here = fetch(*locator)) {
                batch_.push_back({.before = here->values.copied(table_.shape()), .from = here->address});
            }
        }
        if (batch_is_full()) {
            write();
        }
    }
    write();
}

void TablePass::update_matched(MatchedTable& table) {
    store::Progress::enter(store::Phase::updating);
    pg::RowStore displaced{displaced_types(table_.shape())};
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
    for (MatchedRows rows{table}; rows.next();) {
        if (rows.is_here()) {
            row_memory_.reset();
            const pg::UsingMemory comparing{row_memory_};
            if (const auto here = fetch_match(rows);
                here && state_.composer.changes(here->values, rows.row())) {
                const pg::RowView changed = state_.composer.changed_row(here->values, rows.row());
                const pg::UsingMemory keeping{batch_memory_};
                batch_.push_back({.ordinal = rows.row().ordinal(),
                                  .before = here->values.copied(table_.shape()),
                                  .from = here->address,
                                  .was_written_here = fetcher_.last_is_our_own(),
                                  .after = changed.copied(table_.shape())});
            }
        }
        if (batch_is_full()) {
            write();
        }
    }
    write();
    if (!displaced.empty()) {
        write_displaced(displaced);
    }
}

/// All rows are taken out and put back in one statement, so that no trigger finds one missing.
void TablePass::write_displaced(pg::RowStore& displaced) {
    const auto at_once = [&] {
        BatchWriter writer{state_, pg::Command::update};
        for (const auto step : {&BatchWriter::take_out, &BatchWriter::put_back}) {
            for (displaced.rewind(); const auto row = displaced.next();) {
                batch_ = {displaced_in(*row)};
                (writer.*step)(batch_);
            }
        }
        writer.finish();
        batch_.clear();
    };
    try {
        return mode_.isolates_bad_rows ? pg::in_subtransaction(at_once) : at_once();
    } catch (const Error& error) {
        if (!mode_.isolates_bad_rows || !tables::is_fault_of_row(error)) {
            blame_row_at_hand(error);
            throw;
        }
        const std::int64_t rejected = rows_.rejections().count();
        find_bad_rows_among(displaced);
        if (rows_.rejections().count() == rejected) {
            throw;
        }
    }
}

/// A pass that finds a bad row is rolled back, so what triggers see here does not last.
void TablePass::find_bad_rows_among(pg::RowStore& displaced) {
    batch_.clear();
    for (const auto step : {&BatchWriter::take_out, &BatchWriter::put_back}) {
        for (displaced.rewind(); const auto row = displaced.next();) {
            {
                const pg::UsingMemory scope{batch_memory_};
                batch_.push_back(displaced_in(row->copied(displaced.shape())));
            }
            if (batch_is_full()) {
                write_batch(pg::Command::update, step);
            }
        }
        write_batch(pg::Command::update, step);
    }
}

void TablePass::insert_unmatched(MatchedTable& table, bool those_without_key) {
    for (MatchedRows rows{table}; rows.next();) {
        if (!rows.is_here() && lacks_key(target_.plan, rows.row()) == those_without_key) {
            const pg::UsingMemory scope{batch_memory_};
            batch_.push_back({.ordinal = rows.row().ordinal(),
                              .incoming = IncomingRow{rows.row().view().copied(table.rows().shape())}});
        }
        if (batch_is_full()) {
            write_inserts();
        }
    }
    write_inserts();
}

void TablePass::write_inserts() {
    write_batch(pg::Command::insert, &BatchWriter::insert);
    if (puts_off_indexes_) {
        put_off_indexes();
    }
}

/// A rebuild keeps readers out, also those of a parent. It finds a duplicate too late to set it aside, and
/// hides the new rows from the table's own code and from the predicate locks on the indexes.
bool TablePass::can_put_off_indexes() const {
    return !mode_.is_check_only && !rows_.rejections().skips_bad_rows() && !target_.triggers.any_fires &&
           !state_.writes_row_by_row && target_.rights.has_owners_rights() && !IsolationIsSerializable() &&
           !pg::call(has_superclass, target_.plan.target);
}

void TablePass::put_off_indexes() {
    for (auto& [partition, rows] : state_.inserted) {
        if (rows >= rows_worth_a_rebuild && !state_.unindexed_partitions.contains(partition) &&
            pg::reserve_indexes(partition)) {
            state_.unindexed_partitions.insert(partition);
        }
    }
}

/// Only this transaction's own triggers may have changed a row since it was matched. A dry run locks nobody
/// out, and takes rows as it finds them.
std::optional<pg::FetchedRow> TablePass::fetch(const pg::RowView& locator) {
    std::optional<pg::FetchedRow> row = fetcher_.fetch(pg::RowAddress::in(locator, 0));
    const bool was_changed_by_others =
        row ? row->has_moved && !fetcher_.last_is_our_own() : !state_.notes.keeps_writers_out;
    if (was_changed_by_others && !target_.options.dry_run) {
        throw pg::changed_concurrently(target_.plan.target);
    }
    return row;
}

std::optional<pg::FetchedRow> TablePass::fetch_match(const MatchedRows& rows) {
    std::optional<pg::FetchedRow> row = fetch(rows.locator());
    const auto differs = [&](std::size_t position) {
        return state_.composer.replaces(row->values, rows.row(), position);
    };
    if (target_.options.dry_run ||
        (row && !(row->has_moved && std::ranges::any_of(target_.plan.match_columns, differs)))) {
        return row;
    }
    throw Error{Reason::schema_changed, "a trigger {} a row of table \"{}\" before it could be updated",
                row ? "changed the key of" : "deleted", target_.plan.label}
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
            blame_row_at_hand(error);
            throw;
        }
    }
    batch_.clear();
    batch_memory_.reset();
}

/// Throws the error with the row's name, if the import stops at a bad row.
void TablePass::blame_row_at_hand(const Error& error) {
    if (!rows_.rejections().skips_bad_rows() && state_.change_at_hand != nullptr &&
        tables::is_fault_of_row(error)) {
        reject(*state_.change_at_hand, error);
    }
}

void TablePass::reject(const RowChange& change, const Error& error) {
    if (change.incoming) {
        rows_.rejections().reject(change.ordinal, name_row(target_.plan, *change.incoming), error);
    } else {
        rows_.rejections().reject_local(change.ordinal, change.after ? *change.after : *change.before, error);
    }
}

} // namespace peersync::receive
