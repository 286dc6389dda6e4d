#include "tables/digests/heap_rows.hpp"

#include "pg/executor/row_fetcher.hpp"
#include "tables/schema/keys.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::tables {
namespace {

constexpr std::size_t address_columns = 2;
/// A store keeps a batch of this size in memory.
constexpr std::size_t max_batch_bytes = std::size_t{16} * 1024;

bool needs_sql(const DigestQuery& query) {
    return query.filter || !query.source.is_whole();
}

std::vector<Column> all_columns(const DigestQuery& query) {
    return columns_of(pg::OpenRelation{query.source.table, AccessShareLock});
}

} // namespace

HeapRows::HeapRows(const DigestQuery& query, const pg::OpenRelation& heap, SnapshotData* snapshot,
                   Visitor visit)
    : query_{query}, heap_{heap.id()}, visit_{std::move(visit)}, tuples_{heap, snapshot,
                                                                         needs_sql(query)
                                                                             ? names_of(all_columns(query))
                                                                             : query.columns} {
    if (needs_sql(query)) {
        const pg::UsingMemory scope{memory_};
        std::vector<pg::ColumnType> types{{OIDOID}, {TIDOID}};
        std::ranges::transform(all_columns(query), std::back_inserter(types), &Column::type);
        stand_in_.emplace(types);
        copy_ = pg::RowView::allocate(types.size());
    }
}

void HeapRows::take() {
    const pg::RowView row = tuples_.row();
    if (!stand_in_) {
        return visit_(row, tuples_.tid());
    }
    const pg::RowAddress address{heap_, tuples_.tid()};
    address.put(copy_, 0);
    for (std::size_t i = address_columns; i < static_cast<std::size_t>(stand_in_->shape()->natts); ++i) {
        copy_.copy(i, row, i - address_columns);
    }
    stand_in_->add(copy_);
    batch_bytes_ += tuples_.bytes();
    if (batch_bytes_ >= max_batch_bytes) {
        flush();
    }
}

void HeapRows::flush() {
    if (!stand_in_ || stand_in_->empty()) {
        return;
    }
    if (cursor_) {
        cursor_->rewind();
    } else {
        const pg::UsingMemory scope{memory_};
        cursor_.emplace(query_.select(&*stand_in_));
    }
    cursor_->for_each([&](const pg::RowView& row) {
        visit_(row, pg::RowAddress::in(row, query_.columns.size()).tid);
        return true;
    });
    stand_in_->clear();
    batch_bytes_ = 0;
}

} // namespace peersync::tables
