// The half of ReferenceCheck that runs while rows are written, and notes the keys that will need a look.
#include "receive/match/reference_errors.hpp"
#include "receive/write/direct/reference_check.hpp"

#include <algorithm>
#include <span>

extern "C" {
#include <catalog/pg_type.h>
#include <common/hashfn.h>
}

namespace peersync::receive {
namespace {

std::vector<pg::ColumnType> key_store_types(const tables::ReferenceEnd& end) {
    std::vector<pg::ColumnType> types{{INT8OID}, {INT8OID}};
    std::ranges::copy(end.types(), std::back_inserter(types));
    return types;
}

std::size_t count_nulls(const ReferenceCheck::Watch& watch, const pg::RowView& row) {
    return std::ranges::count_if(watch.columns, [&](std::size_t column) { return row.nulls[column]; });
}

bool lies_in(const tables::ReferenceEnd& end, const TablePlan& plan) {
    return std::ranges::any_of(end.partitions, [&](Oid partition) { return plan.has_partition(partition); });
}

void drop_keys_of(std::size_t table, pg::RowStore& keys) {
    pg::RowStore others{pg::column_types(keys.shape())};
    pg::Cursor{{.sql = "SELECT * FROM keys WHERE c1 <> $1",
                .parameters = {pg::to_value(static_cast<std::int64_t>(table))},
                .stores = {{"keys", &keys}}}}
        .drain_into(others);
    keys.clear();
    for (others.rewind(); const auto key = others.next();) {
        keys.add(*key);
    }
}

} // namespace

ReferenceCheck::ReferenceCheck(const tables::Reference& reference, const std::vector<ReceivedRows*>& tables,
                               const TargetLocks& locks, bool is_check_only)
    : reference_{reference}, tables_{tables}, locks_{locks}, is_check_only_{is_check_only},
      skips_bad_rows_{tables.front()->rejections().skips_bad_rows()},
      wanted_{key_store_types(reference.child)}, removed_{key_store_types(reference.parent)},
      added_{key_store_types(reference.parent)}, released_{{{OIDOID}, {TIDOID}}} {
    if (reference.on_delete == tables::ReferentialAction::restricts ||
        reference.on_update == tables::ReferentialAction::restricts) {
        restricted_.emplace(key_store_types(reference.parent));
        pointed_.emplace(key_store_types(reference.child));
    }
}

std::vector<ReferenceCheck::Watch> ReferenceCheck::watches_for(const Target& target) {
    std::vector<Watch> watches;
    for (const tables::ReferenceEnd* end : {&reference_.child, &reference_.parent}) {
        if (!lies_in(*end, target.plan)) {
            continue;
        }
        if (reference_.has_period) {
            throw temporal_reference(reference_, target.plan);
        }
        const auto columns = tables::columns_of(pg::OpenRelation{target.plan.target, NoLock});
        Watch& watch = watches.emplace_back(Watch{this, end, target.position});
        for (const tables::Column& column : end->columns) {
            watch.columns.push_back(tables::find_column(columns, column.name)->number - 1);
            watch.images.emplace_back(column.type.type);
        }
        watch.counts_new_references = end == &reference_.child && may_restrict_later(target);
    }
    return watches;
}

bool ReferenceCheck::may_restrict_later(const Target& child) const {
    const auto is_parent = [&](const ReceivedRows* table) {
        return lies_in(reference_.parent, table->target().plan);
    };
    return restricted_ && !is_check_only_ && child.options.updates_rows() &&
           (!restricted_->empty() ||
            std::ranges::any_of(std::span{tables_}.subspan(child.position), is_parent));
}

void ReferenceCheck::forget(std::size_t table) {
    lately_wanted_.clear();
    for (pg::RowStore* keys : {&wanted_, &removed_, &added_}) {
        drop_keys_of(table, *keys);
    }
    if (restricted_) {
        drop_keys_of(table, *restricted_);
        drop_keys_of(table, *pointed_);
    }
}

void ReferenceCheck::Watch::note(const RowChange& change) {
    const bool leaves = change.before && end->covers(change.from.partition);
    const bool arrives = change.after && end->covers(change.to);
    bool is_unchanged = leaves && arrives;
    for (std::size_t i = 0; is_unchanged && i < columns.size(); ++i) {
        is_unchanged = images[i].same(*change.before, columns[i], *change.after, columns[i]);
    }
    const bool is_child = end == &check->reference_.child;
    if (is_unchanged) {
        // A deferred check passes over a version that has been replaced, so the new version needs its own.
        if (is_child && change.was_written_here) {
            check->want_parent(*this, change);
        }
    } else if (is_child) {
        check->note_child(*this, change, leaves, arrives);
    } else {
        check->note_parent(*this, change, leaves, arrives);
    }
}

void ReferenceCheck::note_child(const Watch& watch, const RowChange& change, bool leaves, bool arrives) {
    if (leaves && is_check_only_) {
        const pg::RowView address = pg::RowView::allocate(2);
        change.from.put(address, 0);
        released_.add(address);
    }
    if (arrives) {
        want_parent(watch, change);
    }
    if (arrives && watch.counts_new_references) {
        add_key(*pointed_, watch, change.ordinal, *change.after);
    }
}

void ReferenceCheck::want_parent(const Watch& watch, const RowChange& change) {
    const std::size_t nulls = count_nulls(watch, *change.after);
    if (nulls == 0 && !was_seen_lately(watch, *change.after)) {
        add_key(wanted_, watch, change.ordinal, *change.after);
    } else if (nulls > 0 && nulls < watch.columns.size() && reference_.matches_full) {
        throw partly_null(reference_);
    }
}

void ReferenceCheck::note_parent(const Watch& watch, const RowChange& change, bool leaves, bool arrives) {
    if (leaves && count_nulls(watch, *change.before) == 0) {
        add_key(removed_, watch, change.ordinal, *change.before);
        if ((arrives ? reference_.on_update : reference_.on_delete) == tables::ReferentialAction::restricts) {
            add_key(*restricted_, watch, change.ordinal, *change.before);
        }
    }
    if (arrives && (is_check_only_ || skips_bad_rows_) && count_nulls(watch, *change.after) == 0) {
        add_key(added_, watch, change.ordinal, *change.after);
    }
}

/// Most references are to a few rows, by an integer. One check of each is enough, unless every bad row must
/// be found.
bool ReferenceCheck::was_seen_lately(const Watch& watch, const pg::RowView& row) {
    constexpr std::size_t cache_size = 4096;
    if (skips_bad_rows_ || watch.columns.size() > 1 ||
        wanted_.size() < static_cast<std::int64_t>(cache_size) ||
        !TupleDescAttr(wanted_.shape(), first_key_column)->attbyval) {
        return false;
    }
    const Datum key = row.values[watch.columns.front()];
    if (lately_wanted_.empty()) {
        lately_wanted_.assign(cache_size, key);
        return false;
    }
    return std::exchange(lately_wanted_[murmurhash32(static_cast<uint32>(key)) % cache_size], key) == key;
}

void ReferenceCheck::add_key(pg::RowStore& store, const Watch& watch, std::int64_t ordinal,
                             const pg::RowView& row) {
    const pg::RowView key = pg::RowView::allocate(first_key_column + watch.columns.size());
    key.set(0, Int64GetDatum(ordinal));
    key.set(1, Int64GetDatum(static_cast<std::int64_t>(watch.table)));
    for (std::size_t i = 0; i < watch.columns.size(); ++i) {
        key.copy(first_key_column + i, row, watch.columns[i]);
    }
    store.add(key);
}

} // namespace peersync::receive
