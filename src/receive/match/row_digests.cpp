#include "receive/match/row_digests.hpp"

#include "wire/stream/row_batch.hpp"

#include <sodium/randombytes.h>
#include <xxhash.h>

#include <numeric>

namespace peersync::receive {

RowDigests::RowDigests(const std::vector<pg::ColumnType>& types) {
    randombytes_buf(&seed_, sizeof seed_);
    for (const pg::ColumnType& type : types) {
        images_.emplace_back(type.type);
    }
}

RowDigests::Digest RowDigests::of(const pg::RowView& row, const std::vector<std::size_t>& columns) {
    scratch_.reset();
    const pg::UsingMemory scope{scratch_};
    bytes_.clear();
    for (std::size_t i = 0; i < images_.size(); ++i) {
        if (row.nulls[columns[i]]) {
            wire::append_null(bytes_);
        } else {
            wire::append_value(bytes_, images_[i].of(row.values[columns[i]]));
        }
    }
    const XXH128_hash_t digest = XXH3_128bits_withSeed(bytes_.data(), bytes_.size(), seed_);
    return {digest.low64, digest.high64};
}

void RowDigests::add(pg::RowStore& store, const pg::RowView& row, const std::vector<std::size_t>& columns) {
    const Digest digest = of(row, columns);
    const pg::UsingMemory scope{scratch_};
    const pg::RowView entry = pg::RowView::allocate(store.shape()->natts);
    entry.set(0, PointerGetDatum(digest.data()));
    for (int i = 1; i < store.shape()->natts; ++i) {
        entry.copy(i, row, i - 1);
    }
    store.add(entry);
}

std::vector<std::size_t> columns_from(std::size_t first, std::size_t count) {
    std::vector<std::size_t> columns(count);
    std::iota(columns.begin(), columns.end(), first);
    return columns;
}

} // namespace peersync::receive
