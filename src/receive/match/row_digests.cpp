#include "receive/match/row_digests.hpp"

#include "wire/stream/row_batch.hpp"

#include <sodium/randombytes.h>
#include <xxhash.h>

namespace peersync::receive {

RowDigests::RowDigests(const TablePlan& plan) {
    randombytes_buf(&seed_, sizeof seed_);
    for (const ColumnPlan& column : plan.columns) {
        images_.emplace_back(column.target.type.type);
    }
}

void RowDigests::add(pg::RowStore& store, const pg::RowView& row, std::size_t first_value) {
    scratch_.reset();
    const pg::UsingMemory scope{scratch_};
    bytes_.clear();
    for (std::size_t i = 0; i < images_.size(); ++i) {
        if (row.nulls[first_value + i]) {
            wire::append_null(bytes_);
        } else {
            wire::append_value(bytes_, images_[i].of(row.values[first_value + i]));
        }
    }
    const XXH128_hash_t digest = XXH3_128bits_withSeed(bytes_.data(), bytes_.size(), seed_);
    const pg::RowView entry = pg::RowView::allocate(store.shape()->natts);
    entry.set(0, PointerGetDatum(&digest));
    for (int i = 1; i < store.shape()->natts; ++i) {
        entry.copy(i, row, i - 1);
    }
    store.add(entry);
}

} // namespace peersync::receive
