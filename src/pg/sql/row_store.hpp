// This unit keeps rows in memory up to a small limit, and in a temporary file beyond it. A store must not
// outlast the subtransaction that it was made in.
#pragma once

#include "pg/core/guard.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/value.hpp"

#include <span>

extern "C" {
#include <executor/tuptable.h>
#include <utils/tuplestore.h>
}

namespace peersync::pg {

struct ColumnType {
    Oid type = InvalidOid;
    int32 modifier = -1;
    Oid collation = InvalidOid;
};

/// Returns a row type whose columns are named c0, c1 and so on.
TupleDesc make_shape(const std::vector<ColumnType>& columns);
std::vector<ColumnType> column_types(TupleDesc shape);

/// The values of one row, wherever they are kept.
struct RowView {
    Datum* values = nullptr;
    bool* nulls = nullptr;

    static RowView of(TupleTableSlot* slot) { return {slot->tts_values, slot->tts_isnull}; }
    /// Makes room for a row in the current memory context.
    static RowView allocate(std::size_t columns);

    /// Copies the row, and all that it points to, into the current memory context.
    [[nodiscard]] RowView copied(TupleDesc shape) const;

    /// Returns how much larger the row gets when its values are fetched from TOAST and decompressed.
    [[nodiscard]] std::size_t toasted_bytes(TupleDesc shape) const;

    void set(std::size_t column, Datum value, bool is_null = false) const {
        values[column] = value;
        nulls[column] = is_null;
    }
    void copy(std::size_t column, const RowView& source, std::size_t source_column) const {
        set(column, source.values[source_column], source.nulls[source_column]);
    }
};

class RowStore : NonCopyable {
public:
    explicit RowStore(const std::vector<ColumnType>& columns);
    ~RowStore();

    void add(const RowView& row);
    void clear();
    [[nodiscard]] std::int64_t size() const { return size_; }
    [[nodiscard]] bool empty() const { return size_ == 0; }
    [[nodiscard]] TupleDesc shape() const { return shape_; }
    [[nodiscard]] Tuplestorestate* get() const { return store_; }

    /// Starts reading at the first row. Queries over the store have positions of their own.
    void rewind();
    /// The row stays valid until the next call.
    std::optional<RowView> next();

private:
    Memory memory_;
    TupleDesc shape_;
    Tuplestorestate* store_;
    TupleTableSlot* slot_;
    std::int64_t size_ = 0;
};

} // namespace peersync::pg
