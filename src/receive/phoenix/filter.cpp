#include "receive/phoenix/filter.hpp"

#include "wire/phoenix/messages.hpp"

#include <algorithm>
#include <charconv>

namespace peersync::receive {
namespace {

using wire::Json;
using wire::Operator;

void expect(bool holds) {
    if (!holds) {
        throw Error{Reason::invalid_filter, "a PhoenixKit sender cannot apply this filter"}.with_hint(
            "It takes a list of primary keys, as in id IN (1, 2), or a range of whole numbers, as in "
            "id BETWEEN 1 AND 9. Otherwise pull the whole table.");
    }
}

/// Short of the extremes, so that one can be added or taken away.
std::int64_t whole_number(const wire::Literal& literal) {
    const std::string text = literal.text.value_or("");
    std::int64_t number = 0;
    const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), number);
    expect(failure == std::errc{} && end == text.data() + text.size() && number != INT64_MIN &&
           number != INT64_MAX);
    return number;
}

bool is_integer(std::string_view type) {
    return type == "smallint" || type == "integer" || type == "bigint";
}

void set_once(Json& members, const std::string& name, const Json& value) {
    expect(members[name].is_null());
    members.set(name, value);
}

void add(Json& members, const wire::Condition& condition, const wire::TableDescription& table) {
    if (condition.op == Operator::all) {
        for (const wire::Condition& part : condition.operands) {
            add(members, part, table);
        }
        return;
    }
    const auto column = std::ranges::find(table.columns, condition.column, &wire::ColumnDescription::name);
    expect(column != table.columns.end() && table.primary_key == std::vector{condition.column});
    const bool is_list = condition.op == Operator::eq || condition.op == Operator::in;
    expect(is_list ? condition.values.size() <= wire::phoenix::max_ids : is_integer(column->type));
    Json ids = Json::array();
    switch (condition.op) {
    case Operator::eq:
    case Operator::in:
        for (const wire::Literal& value : condition.values) {
            expect(value.text.has_value());
            ids.push_back(is_integer(column->type) ? Json{whole_number(value)} : Json{value.text});
        }
        return set_once(members, "ids", ids);
    case Operator::ge: return set_once(members, "id_start", whole_number(condition.values.at(0)));
    case Operator::gt: return set_once(members, "id_start", whole_number(condition.values.at(0)) + 1);
    case Operator::le: return set_once(members, "id_end", whole_number(condition.values.at(0)));
    case Operator::lt: return set_once(members, "id_end", whole_number(condition.values.at(0)) - 1);
    default: expect(false);
    }
}

} // namespace

Json phoenix_filter(const wire::Condition& filter, const wire::TableDescription& table) {
    Json members = Json::object();
    add(members, filter, table);
    expect(members["ids"].is_null() || members.members().size() == 1);
    return members;
}

} // namespace peersync::receive
