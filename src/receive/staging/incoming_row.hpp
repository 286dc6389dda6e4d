// A sender's row, in the target's types: its ordinal in the table, which columns it lacks, then the values of
// TablePlan::columns.
#pragma once

#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

class IncomingRow {
public:
    static constexpr std::size_t ordinal_column = 0;
    static constexpr std::size_t absent_column = 1;
    static constexpr std::size_t first_value = 2;
    /// In the bytes of the absent column, which is NULL in a whole row.
    static constexpr char absent_mark = '-';

    explicit IncomingRow(const pg::RowView& row) : row_{row} {}

    [[nodiscard]] const pg::RowView& view() const { return row_; }
    [[nodiscard]] std::int64_t ordinal() const { return DatumGetInt64(row_.values[ordinal_column]); }
    [[nodiscard]] bool is_null(std::size_t position) const { return row_.nulls[first_value + position]; }
    [[nodiscard]] const Datum& value(std::size_t position) const {
        return row_.values[first_value + position];
    }
    [[nodiscard]] bool lacks(std::size_t position) const {
        return is_null(position) && !row_.nulls[absent_column] &&
               VARDATA_ANY(DatumGetPointer(row_.values[absent_column]))[position] == absent_mark;
    }

private:
    pg::RowView row_;
};

std::vector<pg::ColumnType> incoming_types(const TablePlan& plan);

/// Like `i.c2, i.c5`: columns of a store of incoming rows.
std::vector<std::string> incoming_columns_sql(std::string_view alias, const Positions& positions);

/// `row (id)=(7)`, `record 3` or `row 3 as sent`, from values at the label columns of the plan.
std::string name_row(const TablePlan& plan, std::int64_t ordinal, const std::vector<pg::Value>& label_values);
std::string name_row(const TablePlan& plan, const IncomingRow& row);

} // namespace peersync::receive
