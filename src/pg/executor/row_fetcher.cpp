#include "pg/executor/row_fetcher.hpp"

#include <algorithm>

extern "C" {
#include <access/attmap.h>
#include <access/sysattr.h>
#include <access/tableam.h>
#include <access/xact.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {

RowAddress RowAddress::in(const RowView& row, std::size_t column) {
    return {.partition = DatumGetObjectId(row.values[column]),
            .tid = *reinterpret_cast<ItemPointer>(DatumGetPointer(row.values[column + 1]))};
}

void RowAddress::put(const RowView& row, std::size_t column) const {
    row.set(column, ObjectIdGetDatum(partition));
    row.set(column + 1, PointerGetDatum(&tid));
}

PartitionLayout::PartitionLayout(TupleDesc table, TupleDesc partition) {
#if PG_VERSION_NUM >= 160000
    const AttrMap* map = call(build_attrmap_by_name, partition, table, false);
#else
    const AttrMap* map = call(build_attrmap_by_name, partition, table);
#endif
    for (const AttrNumber number : std::span{map->attnums, static_cast<std::size_t>(map->maplen)}) {
        positions_.push_back(number - 1);
    }
}

RowView PartitionLayout::read(TupleTableSlot* slot) const {
    call(slot_getallattrs, slot);
    const RowView row = RowView::allocate(positions_.size());
    for (std::size_t i = 0; i < positions_.size(); ++i) {
        if (positions_[i] < 0) {
            row.set(i, 0, true);
        } else {
            row.copy(i, RowView::of(slot), positions_[i]);
        }
    }
    return row;
}

void PartitionLayout::write(const RowView& row, TupleTableSlot* slot) const {
    std::fill_n(slot->tts_isnull, slot->tts_tupleDescriptor->natts, true);
    for (std::size_t i = 0; i < positions_.size(); ++i) {
        if (positions_[i] >= 0) {
            RowView::of(slot).copy(positions_[i], row, i);
        }
    }
    ExecStoreVirtualTuple(slot);
}

struct RowFetcher::Partition : NonCopyable {
    Partition(const OpenRelation& table, Oid id)
        : relation{id, AccessShareLock}, layout{table.shape(), relation.shape()}, slot{call(table_slot_create,
                                                                                            relation.get(),
                                                                                            nullptr)} {}
    ~Partition() { release(ExecDropSingleTupleTableSlot, slot); }

    OpenRelation relation;
    PartitionLayout layout;
    TupleTableSlot* slot;
};

RowFetcher::RowFetcher(Oid table) : table_{table, AccessShareLock} {}

RowFetcher::~RowFetcher() = default;

std::optional<FetchedRow> RowFetcher::fetch(RowAddress address) {
    std::unique_ptr<Partition>& partition = partitions_[address.partition];
    if (!partition) {
        const UsingMemory scope{memory_};
        partition = std::make_unique<Partition>(table_, address.partition);
    }
    bool has_moved = false;
    const bool found = call([&] {
        // Clearing the last slot keeps one page pinned for all partitions, not one for each.
        if (last_ != nullptr && last_ != partition->slot) {
            ExecClearTuple(last_);
        }
        last_ = partition->slot;
        Relation relation = partition->relation.get();
        if (table_tuple_fetch_row_version(relation, &address.tid, SnapshotSelf, last_)) {
            return true;
        }
        has_moved = true;
        TableScanDesc scan = table_beginscan_tid(relation, SnapshotSelf);
        table_tuple_get_latest_tid(scan, &address.tid);
        table_endscan(scan);
        return table_tuple_fetch_row_version(relation, &address.tid, SnapshotSelf, last_);
    });
    return found ? std::optional{FetchedRow{partition->layout.read(last_), address, has_moved}}
                 : std::nullopt;
}

bool RowFetcher::last_is_our_own() const {
    return call([&] {
        bool is_null = false;
        return TransactionIdIsCurrentTransactionId(
            DatumGetTransactionId(slot_getsysattr(last_, MinTransactionIdAttributeNumber, &is_null)));
    });
}

} // namespace peersync::pg
