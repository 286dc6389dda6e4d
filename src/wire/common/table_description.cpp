#include "wire/common/table_description.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

#include <set>

namespace peersync::wire {
namespace {

constexpr std::size_t max_columns = 1600;
/// 63 bytes of a single-byte encoding, in UTF-8.
constexpr std::size_t max_identifier_bytes = 189;

Json column_to_json(const ColumnDescription& column) {
    return Json::object({{"name", column.name},
                         {"type", column.type},
                         {"portable_type", column.portable_type},
                         {"modifier", column.modifier},
                         {"fields", column.fields},
                         {"nullable", column.nullable},
                         {"masked", column.is_masked},
                         {"default", column.default_expression},
                         {"money_format", column.money_format},
                         {"generated", column.is_generated},
                         {"unreviewed", column.is_unreviewed}});
}

ColumnDescription column_from_json(const Json& json) {
    return {.name = identifier_from_json(json["name"]),
            .type = json["type"].string(),
            .portable_type = json["portable_type"].optional_string(),
            .modifier = static_cast<std::int32_t>(json["modifier"].optional_integer().value_or(-1)),
            .fields = json["fields"].optional_string().value_or(""),
            .nullable = json["nullable"].flag(),
            .is_masked = json["masked"].flag(),
            .default_expression = json["default"].optional_string(),
            .money_format = json["money_format"].optional_string(),
            .is_generated =
                json["generated"].is_null() ? std::nullopt : std::optional{json["generated"].boolean()},
            .is_unreviewed = json["unreviewed"].flag()};
}

} // namespace

std::string identifier_from_json(const Json& json) {
    std::string name = json.string();
    if (name.empty() || name.size() > max_identifier_bytes) {
        throw Error{Reason::protocol_violation, "\"{}\" is not a valid name", printable(name, 80)};
    }
    return name;
}

Json table_name_to_json(const policy::TableName& name) {
    return Json::object({{"schema", name.schema}, {"name", name.name}});
}

policy::TableName table_name_from_json(const Json& json) {
    return {.schema = identifier_from_json(json["schema"]), .name = identifier_from_json(json["name"])};
}

TableDescription TableDescription::from_json(const Json& json) {
    TableDescription table{.name = table_name_from_json(json),
                           .primary_key = json["primary_key"].strings(),
                           .row_count = json["row_count"].integer(),
                           .size_bytes = json["size_bytes"].integer(),
                           .requires_approval = json["requires_approval"].flag(),
                           .rows_hidden = json["rows_hidden"].flag(),
                           .definition = json["definition"]};
    std::set<std::string> names;
    for (const Json& column : json["columns"].elements()) {
        table.columns.push_back(column_from_json(column));
        if (!names.insert(table.columns.back().name).second || names.size() > max_columns) {
            throw Error{Reason::protocol_violation, "table \"{}\" has a column twice, or too many columns",
                        printable(table.name.name)};
        }
    }
    table.is_reached = json["reached"].flag();
    for (const Json& parent : json["depends_on"].elements()) {
        table.depends_on.push_back(table_name_from_json(parent));
    }
    return table;
}

Json TableDescription::to_json() const {
    Json column_list = Json::array();
    for (const ColumnDescription& column : columns) {
        column_list.push_back(column_to_json(column));
    }
    Json parents = Json::array();
    for (const policy::TableName& parent : depends_on) {
        parents.push_back(table_name_to_json(parent));
    }
    return table_name_to_json(name)
        .set("columns", column_list)
        .set("primary_key", primary_key)
        .set("depends_on", parents)
        .set("row_count", row_count)
        .set("size_bytes", size_bytes)
        .set("requires_approval", requires_approval)
        .set("rows_hidden", rows_hidden)
        .set("reached", is_reached)
        .set("definition", definition);
}

} // namespace peersync::wire
