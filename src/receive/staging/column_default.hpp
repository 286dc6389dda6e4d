#pragma once

#include "pg/sql/expression.hpp"
#include "receive/staging/sequences.hpp"

namespace peersync::receive {

/// What a column gets when a new row has no value for it. Make and use it as the table's own code.
class ColumnDefault {
public:
    /// A rehearsal counts on from where a sequence stands, without moving it.
    ColumnDefault(const TableImport& table, const tables::Column& column, bool is_rehearsal);

    /// The value is in the current memory context.
    void fill(const pg::RowView& row, std::size_t column);

private:
    std::optional<pg::Expression> expression_;
    SequenceState pretended_{};
};

} // namespace peersync::receive
