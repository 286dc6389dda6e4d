#include "pg/executor/heap_pages.hpp"

#include "pg/core/encoding.hpp"

extern "C" {
#include <access/heapam.h>
#include <access/visibilitymap.h>
#include <storage/bufmgr.h>
#include <utils/lsyscache.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {

bool is_visibility_map_exact() {
#if PG_VERSION_NUM >= 170000
    return true;
#else
    return old_snapshot_threshold < 0;
#endif
}

MapPage MapPage::of(const OpenRelation& heap, BlockNumber first, BlockNumber end) {
    MapPage page;
    if (!RelationNeedsWAL(heap.get())) {
        return page;
    }
    call([&] {
        Buffer buffer = InvalidBuffer;
        visibilitymap_get_status(heap.get(), first, &buffer);
        if (buffer == InvalidBuffer) {
            return;
        }
        // A bit and the LSN change together, under the exclusive lock.
        LockBuffer(buffer, BUFFER_LOCK_SHARE);
        page.lsn = PageGetLSN(BufferGetPage(buffer));
        for (BlockNumber i = 0; i < heap_pages && first + i < end; ++i) {
            page.is_all_visible[i] = VM_ALL_VISIBLE(heap.get(), first + i, &buffer);
        }
        UnlockReleaseBuffer(buffer);
    });
    return page;
}

HeapReader::HeapReader(const OpenRelation& heap, SnapshotData* snapshot,
                       const std::vector<std::string>& columns)
    : shape_{heap.shape()} {
    const UsingMemory scope{memory_};
    for (const std::string& name : columns) {
        positions_.push_back(call(get_attnum, heap.id(), to_server(name)) - 1);
    }
    stored_ = RowView::allocate(shape_->natts);
    row_ = RowView::allocate(columns.size());
    // As in a sequential scan, a large table goes through a ring of buffers.
    scan_ = call(heap_beginscan, heap.get(), snapshot, 0, nullptr, nullptr,
                 SO_TYPE_TIDRANGESCAN | SO_ALLOW_STRAT | SO_ALLOW_PAGEMODE);
}

HeapReader::~HeapReader() {
    release([&] {
        unpin();
        heap_endscan(scan_);
    });
}

void HeapReader::turn_to(BlockNumber first, BlockNumber count) {
    const UsingMemory scope{memory_};
    call([&] {
        heap_rescan(scan_, nullptr, false, false, false, false);
        heap_setscanlimits(scan_, first, count);
    });
}

bool HeapReader::next() {
    tuple_ = call(heap_getnext, scan_, ForwardScanDirection);
    return tuple_ != nullptr;
}

bool HeapReader::fetch(const ItemPointerData& tid) {
    fetched_.t_self = tid;
    tuple_ = &fetched_;
    return call([&] {
        CHECK_FOR_INTERRUPTS();
        unpin();
        return heap_fetch(scan_->rs_rd, scan_->rs_snapshot, &fetched_, &fetched_from_, false);
    });
}

void HeapReader::unpin() {
    if (fetched_from_ != InvalidBuffer) {
        ReleaseBuffer(std::exchange(fetched_from_, InvalidBuffer));
    }
}

RowView HeapReader::row() {
    call(heap_deform_tuple, tuple_, shape_, stored_.values, stored_.nulls);
    for (std::size_t i = 0; i < positions_.size(); ++i) {
        row_.copy(i, stored_, positions_[i]);
    }
    return row_;
}

} // namespace peersync::pg
