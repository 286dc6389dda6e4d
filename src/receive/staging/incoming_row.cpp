#include "receive/staging/incoming_row.hpp"

#include "tables/schema/row_label.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {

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
    std::vector<tables::LabelPart> parts;
    for (std::size_t i = 0; i < label_values.size(); ++i) {
        parts.push_back({plan.columns[plan.label_columns()[i]].target.name, label_values[i]});
    }
    const std::string key =
        std::ranges::all_of(label_values, &pg::Value::is_null) ? "" : tables::row_label(parts);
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

} // namespace peersync::receive
