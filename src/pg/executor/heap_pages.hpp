// This unit reads a heap page by page, and tells from the visibility map which pages need no reading.
#pragma once

#include "pg/catalog/relation.hpp"
#include "pg/core/memory.hpp"
#include "pg/sql/row_store.hpp"

extern "C" {
#include <access/htup_details.h>
#include <storage/buf.h>
#include <storage/bufpage.h>
}

#include <bitset>

struct SnapshotData;
struct TableScanDescData;

namespace peersync::pg {

/// False under old_snapshot_threshold, where a page may count as all-visible while a snapshot has other rows
/// in it.
bool is_visibility_map_exact();

/// One page of a heap's visibility map, as it was at one moment.
struct MapPage {
    static constexpr BlockNumber heap_pages = (BLCKSZ - MAXALIGN(SizeOfPageHeaderData)) * 4;

    /// Returns the page that begins at the heap's page `first`. Bits from the heap's page `end` on are clear.
    static MapPage of(const OpenRelation& heap, BlockNumber first, BlockNumber end);

    /// It moves whenever a bit of the page is set. It is zero where that cannot be relied on.
    XLogRecPtr lsn = 0;
    std::bitset<heap_pages> is_all_visible;
};

/// Reads the tuples that a snapshot sees in chosen pages. It checks no privilege and no policy.
class HeapReader : NonCopyable {
public:
    /// `columns` names those that row() is to have.
    HeapReader(const OpenRelation& heap, SnapshotData* snapshot, const std::vector<std::string>& columns);
    ~HeapReader();

    /// The pages must be there. Their tuples come in the order of their addresses.
    void turn_to(BlockNumber first, BlockNumber count);
    /// Returns false after the last tuple of those pages.
    bool next();
    /// Moves to the tuple at an address. Returns false if the snapshot sees none there.
    bool fetch(const ItemPointerData& tid);

    [[nodiscard]] const ItemPointerData& tid() const { return tuple_->t_self; }
    /// The transaction that wrote the tuple. Freezing leaves it as it was.
    [[nodiscard]] TransactionId xmin() const { return HeapTupleHeaderGetRawXmin(tuple_->t_data); }
    [[nodiscard]] std::size_t bytes() const { return tuple_->t_len; }
    /// The values last until the reader moves on.
    RowView row();

private:
    void unpin();

    Memory memory_;
    TupleDesc shape_;
    TableScanDescData* scan_ = nullptr;
    HeapTuple tuple_ = nullptr;
    HeapTupleData fetched_{};
    Buffer fetched_from_ = InvalidBuffer;
    std::vector<int> positions_;
    RowView stored_;
    RowView row_;
};

} // namespace peersync::pg
