// This unit gives a sender's row its layout here: its ordinal in the table, which columns it lacks, and then
// the values of TablePlan::columns in the target's types.
#pragma once

#include "receive/plan/table_plan.hpp"

namespace peersync::receive {

/// A delete has this in place of the ordinal of an incoming row.
constexpr std::int64_t no_ordinal = -1;

class IncomingRow {
public:
    static constexpr std::size_t ordinal_column = 0;
    static constexpr std::size_t absent_column = 1;
    static constexpr std::size_t first_value = 2;
    /// The absent column has this byte for each value that a record lacks. In a whole row it is NULL.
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

/// Returns SQL such as `i.c2` and `i.c5` for columns of a store of incoming rows.
std::vector<std::string> incoming_columns_sql(std::string_view alias, const Positions& positions);

/// Returns `row (id)=(7)`, `record 3` or `row 3 as sent`, from values at the label columns of the plan.
std::string name_row(const TablePlan& plan, std::int64_t ordinal, const std::vector<pg::Value>& label_values);
std::string name_row(const TablePlan& plan, const IncomingRow& row);
/// Does the same for a row that has the target's layout. Returns "a row" for one without key and ordinal.
std::string name_local_row(const TablePlan& plan, std::int64_t ordinal, const pg::RowView& row);

} // namespace peersync::receive
