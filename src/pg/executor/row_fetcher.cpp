#include "pg/executor/row_fetcher.hpp"

#include "pg/executor/foreign_partition.hpp"

#include <algorithm>

extern "C" {
#include <access/attmap.h>
#include <access/tableam.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {

RowAddress RowAddress::in(const RowView& row, std::size_t column) {
    return {.part = DatumGetObjectId(row.values[column]),
            .tid = *reinterpret_cast<ItemPointer>(DatumGetPointer(row.values[column + 1]))};
}

void RowAddress::put(const RowView& row, std::size_t column) const {
    row.set(column, ObjectIdGetDatum(part));
    row.set(column + 1, PointerGetDatum(&tid));
}

PartitionLayout::PartitionLayout(TupleDesc table, TupleDesc part) {
#if PG_VERSION_NUM >= 160000
    const AttrMap* map = call(build_attrmap_by_name, part, table, false);
#else
    const AttrMap* map = call(build_attrmap_by_name, part, table);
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

struct RowFetcher::Part : NonCopyable {
    Part(const OpenRelation& table, Oid id)
        : relation{id, AccessShareLock}, layout{table.shape(), relation.shape()}, slot{call(table_slot_create,
                                                                                            relation.get(),
                                                                                            nullptr)} {}
    ~Part() { release(ExecDropSingleTupleTableSlot, slot); }

    OpenRelation relation;
    PartitionLayout layout;
    TupleTableSlot* slot;
};

RowFetcher::RowFetcher(Oid table) : table_{table, AccessShareLock} {
    std::ranges::copy_if(with_partitions(table, AccessShareLock), std::back_inserter(foreign_parts_),
                         is_foreign);
    std::ranges::sort(foreign_parts_);
}

RowFetcher::~RowFetcher() = default;

void RowFetcher::announce(const RowStore& addresses, std::size_t column) {
    if (!foreign_parts_.empty() && !addresses.empty()) {
        const UsingMemory scope{memory_};
        foreign_rows_ = std::make_unique<ForeignRows>(table_, foreign_parts_, addresses, column);
    }
}

std::optional<RowView> RowFetcher::fetch(RowAddress& address) {
    if (std::ranges::binary_search(foreign_parts_, address.part)) {
        return foreign_rows_ ? foreign_rows_->fetch(address) : std::nullopt;
    }
    std::unique_ptr<Part>& part = parts_[address.part];
    if (!part) {
        const UsingMemory scope{memory_};
        part = std::make_unique<Part>(table_, address.part);
    }
    const bool found = call([&] {
        // One pinned page for all partitions, not one for each.
        if (last_ != nullptr && last_ != part->slot) {
            ExecClearTuple(last_);
        }
        last_ = part->slot;
        Relation relation = part->relation.get();
        if (table_tuple_fetch_row_version(relation, &address.tid, SnapshotSelf, part->slot)) {
            return true;
        }
        TableScanDesc scan = table_beginscan_tid(relation, SnapshotSelf);
        table_tuple_get_latest_tid(scan, &address.tid);
        table_endscan(scan);
        return table_tuple_fetch_row_version(relation, &address.tid, SnapshotSelf, part->slot);
    });
    return found ? std::optional{part->layout.read(part->slot)} : std::nullopt;
}

} // namespace peersync::pg
