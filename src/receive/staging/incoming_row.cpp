#include "receive/staging/incoming_row.hpp"

#include "tables/schema/row_label.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

std::string key_of(const TablePlan& plan, const std::vector<pg::Value>& label_values) {
    std::vector<tables::LabelPart> parts;
    for (std::size_t i = 0; i < label_values.size(); ++i) {
        parts.push_back({plan.columns[plan.label_columns()[i]].target.name, label_values[i]});
    }
    return tables::row_label(parts);
}

} // namespace

std::vector<pg::ColumnType> incoming_types(const TablePlan& plan) {
    std::vector<pg::ColumnType> types{{INT8OID}, {BYTEAOID}};
    for (const ColumnPlan& column : plan.columns) {
        types.push_back(column.target.type);
    }
    return types;
}

std::vector<std::string> incoming_columns_sql(std::string_view alias, const Positions& positions) {
    std::vector<std::string> columns;
    for (const std::size_t position : positions) {
        columns.push_back(fmt::format("{}.c{}", alias, IncomingRow::first_value + position));
    }
    return columns;
}

std::string name_row(const TablePlan& plan, std::int64_t ordinal,
                     const std::vector<pg::Value>& label_values) {
    const std::string key =
        std::ranges::all_of(label_values, &pg::Value::is_null) ? "" : key_of(plan, label_values);
    if (plan.is_of_records) {
        return fmt::format("record {}{}", ordinal + 1, key.empty() ? "" : " with key " + key);
    }
    return key.empty() ? fmt::format("row {} as sent", ordinal + 1) : "row " + key;
}

std::string name_row(const TablePlan& plan, const IncomingRow& row) {
    std::vector<pg::Value> values;
    for (const std::size_t position : plan.label_columns()) {
        values.push_back(
            {plan.columns[position].target.type.type, row.value(position), row.is_null(position)});
    }
    return name_row(plan, row.ordinal(), values);
}

std::string name_local_row(const TablePlan& plan, std::int64_t ordinal, const pg::RowView& row) {
    std::vector<pg::Value> label;
    for (const tables::Column& column : plan.columns_at(plan.label_columns())) {
        label.push_back({column.type.type, row.values[column.number - 1], row.nulls[column.number - 1]});
    }
    if (ordinal != no_ordinal) {
        return name_row(plan, ordinal, label);
    }
    return std::ranges::all_of(label, &pg::Value::is_null) ? "a row" : "row " + key_of(plan, label);
}

} // namespace peersync::receive
