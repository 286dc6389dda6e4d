#include "wire/phoenix/messages.hpp"

#include "base/error.hpp"
#include "base/text.hpp"

namespace peersync::wire::phoenix {
namespace {

constexpr std::string_view user_defined = "USER-DEFINED";
constexpr std::string_view unknown_type = "unknown";

/// Returns the type's name in information_schema. Only a type that is not built in is spelt with its schema.
std::string data_type_of(const std::string& bare) {
    return bare.find('.') == std::string::npos ? bare : std::string{user_defined};
}

std::vector<std::int64_t> modifiers_of(std::string_view type) {
    std::vector<std::int64_t> numbers;
    if (const std::size_t opening = type.find('('); opening != std::string_view::npos) {
        for (const std::string& number : split(type.substr(opening + 1, type.find(')') - opening - 1), ',')) {
            numbers.push_back(std::stoll(number));
        }
    }
    return numbers;
}

Json either(const Json& column, const std::string& http_name, const std::string& channel_name) {
    return column[http_name].is_null() ? column[channel_name] : column[http_name];
}

std::string type_in(const Json& column) {
    std::string type = printable(either(column, "data_type", "type").string());
    if (type == "ARRAY") {
        return printable(column["element_type"].optional_string().value_or(std::string{user_defined})) + "[]";
    }
    if (const Json length = either(column, "character_maximum_length", "max_length"); !length.is_null()) {
        return fmt::format("{}({})", type, length.integer());
    }
    if (type == "numeric" && !column["precision"].is_null()) {
        return fmt::format("numeric({},{})", column["precision"].integer(),
                           column["scale"].optional_integer().value_or(0));
    }
    return type;
}

/// The protocol describes nothing beyond the columns but the primary key.
Json definition_of(const TableDescription& table) {
    Json keys = Json::array();
    for (const std::string& column : table.primary_key) {
        keys.push_back(Json::object({{"column", column}}));
    }
    Json indexes = Json::array();
    if (!table.primary_key.empty()) {
        indexes.push_back(Json::object({{"name", table.name.name + "_pkey"},
                                        {"constraint", "primary key"},
                                        {"unique", true},
                                        {"keys", keys}}));
    }
    return Json::object({{"parts", std::vector{table_name_to_json(table.name).set("indexes", indexes)}}});
}

} // namespace

std::string name_of(const policy::TableName& table) {
    const bool can_be_bare = table.schema == "public" && table.name.find('.') == std::string::npos;
    return can_be_bare ? table.name : table.schema + '.' + table.name;
}

policy::TableName table_named(std::string_view name) {
    const std::size_t dot = name.find('.');
    if (dot == std::string_view::npos) {
        return {.schema = "public", .name = std::string{name}};
    }
    return {.schema = std::string{name.substr(0, dot)}, .name = std::string{name.substr(dot + 1)}};
}

Json column_to_json(const ColumnDescription& column, std::string_view type, bool in_primary_key) {
    const std::string bare = bare_type(type);
    const bool is_array = bare.ends_with("[]");
    const std::string data_type = is_array ? "ARRAY" : data_type_of(bare);
    const Json element_type = is_array ? Json{data_type_of(bare.substr(0, bare.size() - 2))} : Json{};
    const bool has_length = data_type.starts_with("character") || data_type.starts_with("bit");
    const auto modifier = [&](bool applies, std::size_t position) {
        const std::vector<std::int64_t> numbers = applies ? modifiers_of(type) : std::vector<std::int64_t>{};
        return position < numbers.size() ? Json{numbers[position]} : Json{};
    };
    return Json::object({{"column_name", column.name},
                         {"data_type", data_type},
                         {"is_nullable", column.nullable ? "YES" : "NO"},
                         {"column_default", column.default_expression},
                         {"character_maximum_length", modifier(has_length, 0)},
                         {"element_type", element_type},
                         {"name", column.name},
                         {"type", data_type},
                         {"nullable", column.nullable},
                         {"primary_key", in_primary_key},
                         {"default", column.default_expression},
                         {"max_length", modifier(has_length, 0)},
                         {"precision", modifier(data_type == "numeric", 0)},
                         {"scale", modifier(data_type == "numeric", 1)}});
}

void read_schema(const Json& schema, TableDescription& table) {
    for (const Json& column : schema["columns"].elements()) {
        const Json nullable = either(column, "is_nullable", "nullable");
        table.columns.push_back(
            {.name = identifier_from_json(either(column, "column_name", "name")),
             .type = type_in(column),
             .nullable =
                 nullable.is_string() ? nullable.string() != "NO" : nullable.is_null() || nullable.boolean(),
             .default_expression = either(column, "column_default", "default").optional_string()});
    }
    if (const Json key = schema["primary_key"]; key.is_array()) {
        table.primary_key = key.strings();
    }
    table.definition = definition_of(table);
}

void take_column_names(const std::vector<std::string>& names, TableDescription& table) {
    for (const std::string& name : names) {
        table.columns.push_back({.name = identifier_from_json(name), .type = std::string{unknown_type}});
    }
    table.definition = definition_of(table);
}

bool is_unnamed(std::string_view type) {
    return type.starts_with(user_defined) || type == unknown_type;
}

std::string bare_type(std::string_view type) {
    const std::size_t opening = type.find('(');
    const std::size_t closing = type.find(')', opening);
    if (closing == std::string_view::npos) {
        return std::string{type};
    }
    return fmt::format("{}{}", type.substr(0, opening), type.substr(closing + 1));
}

} // namespace peersync::wire::phoenix
