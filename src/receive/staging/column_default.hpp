// This unit computes what a column gets when a new row has no value for it.
#pragma once

#include "pg/sql/expression.hpp"
#include "receive/staging/sequences.hpp"

namespace peersync::receive {

/// Make and use it under Rights::for_table_code(), since it runs the column's default.
class ColumnDefault {
public:
    /// A pass that only checks counts on from where a sequence stands, without moving it.
    ColumnDefault(const Target& target, const tables::Column& column, bool is_check_only);

    /// The value is in the current memory context.
    void fill(const pg::RowView& row, std::size_t column);

private:
    std::optional<pg::Expression> expression_;
    SequenceState pretended_{};
};

} // namespace peersync::receive
