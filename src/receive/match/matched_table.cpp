#include "receive/match/matched_table.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "store/history/progress.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

std::vector<pg::ColumnType> pair_types(const Target& target) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    if (target.plan.matching != Matching::by_whole_row) {
        std::ranges::copy(locator_types(target), std::back_inserter(types));
    }
    return types;
}

} // namespace

MatchedTable::MatchedTable(ReceivedRows& received)
    : received_{received}, pairs_{pair_types(target())}, surplus_{locator_types(target())} {}

bool MatchedTable::may_update_rows() const {
    return target().options.updates_rows() && target().plan.matching != Matching::by_whole_row &&
           !pairs_.empty();
}

bool MatchedTable::may_insert_rows() const {
    return pairs_.size() < received_.count() || received_.rejections().count() > 0;
}

void MatchedTable::rekey(const Positions& positions, pg::RowStore& changes) {
    auto rekeyed = std::make_unique<pg::RowStore>(incoming_types(target().plan));
    rows().rewind();
    changes.rewind();
    std::optional<pg::RowView> change = changes.next();
    while (const auto row = rows().next()) {
        const bool is_changed = change && DatumGetInt64(change->values[0]) == IncomingRow{*row}.ordinal();
        for (std::size_t i = 0; is_changed && i < positions.size(); ++i) {
            row->copy(IncomingRow::first_value + positions[i], *change, 1 + i);
        }
        rekeyed->add(*row);
        if (is_changed) {
            change = changes.next();
        }
    }
    rekeyed_ = std::move(rekeyed);
    rekeyed_columns_.insert(positions.begin(), positions.end());
}

void MatchedTable::hold_partitions() {
    for (const Oid partition : target().plan.partitions) {
        if (pg::holds_lock(partition, AccessShareLock)) {
            partitions_.add(partition);
        }
    }
}

MatchedRows::MatchedRows(MatchedTable& table) : table_{table} {
    table.rows().rewind();
    table.pairs().rewind();
    pair_ = table.pairs().next();
}

bool MatchedRows::next() {
    constexpr std::int64_t rows_between_reports = 256;
    do {
        const std::optional<pg::RowView> next_row = table_.rows().next();
        if (!next_row) {
            return false;
        }
        row_ = *next_row;
    } while (table_.received().rejections().contains(row().ordinal()));
    if (row().ordinal() % rows_between_reports == 0) {
        store::Progress::reach(row().ordinal());
    }
    while (pair_ && DatumGetInt64(pair_->values[0]) < row().ordinal()) {
        pair_ = table_.pairs().next();
    }
    return true;
}

bool lacks_key(const TablePlan& plan, const IncomingRow& row) {
    return std::ranges::any_of(plan.key, [&](std::size_t position) { return row.lacks(position); });
}

} // namespace peersync::receive
