// This unit tells whether two values of a type are the very same. That is stricter than `=`, to which 1.0
// is 1.00, and it works for types such as json that have no `=` at all. Compression and TOAST make no
// difference.
#pragma once

#include "pg/sql/row_store.hpp"

namespace peersync::tables {

class ValueImage {
public:
    explicit ValueImage(Oid type);

    /// Returns bytes that only the same value has. They last as long as `value` and the current memory
    /// context.
    std::string_view of(const Datum& value);

    bool same(Datum left, Datum right);
    bool same(const pg::RowView& left, std::size_t left_column, const pg::RowView& right,
              std::size_t right_column) {
        if (left.nulls[left_column] || right.nulls[right_column]) {
            return left.nulls[left_column] == right.nulls[right_column];
        }
        return same(left.values[left_column], right.values[right_column]);
    }

private:
    [[nodiscard]] std::string_view stored_bytes(const Datum& value) const;

    int16 length_ = 0;
    bool by_value_ = false;
    /// Set for types that can store one value in several ways.
    std::optional<FmgrInfo> output_;
};

} // namespace peersync::tables
