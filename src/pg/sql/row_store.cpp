#include "pg/sql/row_store.hpp"

#include <algorithm>

extern "C" {
#include <access/detoast.h>
#include <access/htup_details.h>
#include <catalog/pg_type.h>
}

namespace peersync::pg {
namespace {

/// A pull keeps several stores for each of its tables, and reads them only in order: more gains nothing.
constexpr int max_kilobytes = 64;

} // namespace

TupleDesc make_shape(const std::vector<ColumnType>& columns) {
    TupleDesc shape = call(CreateTemplateTupleDesc, static_cast<int>(columns.size()));
    AttrNumber number = 0;
    for (const ColumnType& column : columns) {
        const std::string name = fmt::format("c{}", number++);
        call(TupleDescInitEntry, shape, number, name.c_str(), column.type, column.modifier, 0);
        if (column.collation != InvalidOid) {
            TupleDescInitEntryCollation(shape, number, column.collation);
        }
    }
    return shape;
}

std::vector<ColumnType> column_types(TupleDesc shape) {
    std::vector<ColumnType> columns;
    for (int i = 0; i < shape->natts; ++i) {
        const auto* column = TupleDescAttr(shape, i);
        // A dropped column keeps its place, and is always NULL.
        columns.push_back(column->attisdropped
                              ? ColumnType{BOOLOID}
                              : ColumnType{column->atttypid, column->atttypmod, column->attcollation});
    }
    return columns;
}

RowView RowView::allocate(std::size_t columns) {
    auto* values = static_cast<Datum*>(call(palloc0, columns * (sizeof(Datum) + sizeof(bool))));
    return {values, reinterpret_cast<bool*>(values + columns)};
}

RowView RowView::copied(TupleDesc shape) const {
    const RowView copy = allocate(shape->natts);
    call([&] { heap_deform_tuple(heap_form_tuple(shape, values, nulls), shape, copy.values, copy.nulls); });
    return copy;
}

std::size_t RowView::toasted_bytes(TupleDesc shape) const {
    std::size_t bytes = 0;
    for (int i = 0; i < shape->natts; ++i) {
        const Pointer value = DatumGetPointer(values[i]);
        if (!nulls[i] && TupleDescAttr(shape, i)->attlen == -1 &&
            (VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value))) {
            bytes += toast_raw_datum_size(values[i]);
        }
    }
    return bytes;
}

RowStore::RowStore(const std::vector<ColumnType>& columns) {
    const UsingMemory scope{memory_};
    shape_ = make_shape(columns);
    store_ = call(tuplestore_begin_heap, false, false, std::min(work_mem, max_kilobytes));
    slot_ = call(MakeSingleTupleTableSlot, shape_, &TTSOpsMinimalTuple);
}

RowStore::~RowStore() {
    release(tuplestore_end, store_);
}

void RowStore::add(const RowView& row) {
    call(tuplestore_putvalues, store_, shape_, row.values, row.nulls);
    ++size_;
}

void RowStore::clear() {
    call([&] {
        ExecClearTuple(slot_);
        tuplestore_clear(store_);
    });
    size_ = 0;
}

void RowStore::rewind() {
    call([&] {
        tuplestore_select_read_pointer(store_, 0);
        tuplestore_rescan(store_);
    });
}

std::optional<RowView> RowStore::next() {
    const UsingMemory scope{memory_};
    const bool found = call([&] {
        CHECK_FOR_INTERRUPTS();
        tuplestore_select_read_pointer(store_, 0);
        if (!tuplestore_gettupleslot(store_, true, false, slot_)) {
            return false;
        }
        slot_getallattrs(slot_);
        return true;
    });
    return found ? std::optional{RowView::of(slot_)} : std::nullopt;
}

} // namespace peersync::pg
