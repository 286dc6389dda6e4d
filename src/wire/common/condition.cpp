#include "wire/common/condition.hpp"

#include <algorithm>

namespace peersync::wire {
namespace {

bool combines(Operator op) {
    return op == Operator::all || op == Operator::any || op == Operator::negation;
}

bool is_well_formed(const Condition& condition) {
    switch (condition.op) {
    case Operator::all:
    case Operator::any:
    case Operator::in: return true;
    case Operator::negation: return condition.operands.size() == 1;
    case Operator::is_null: return condition.values.empty();
    default: return condition.values.size() == 1;
    }
}

/// PostgreSQL refuses such a pattern only at a row that matches it so far, which would tell of that row.
bool has_open_escape(const Condition& condition) {
    if ((condition.op != Operator::like && condition.op != Operator::ilike) || condition.values.empty()) {
        return false;
    }
    const std::string pattern = condition.values.front().text.value_or("");
    return (pattern.size() - (pattern.find_last_not_of('\\') + 1)) % 2 == 1;
}

std::string enclosed(std::string_view text, char quote) {
    std::string result(1, quote);
    for (const char c : printable(text, text.size())) {
        result.append(c == quote ? 2 : 1, c);
    }
    return result + quote;
}

std::string column_text(const std::string& name) {
    const bool plain = name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string::npos;
    return plain ? name : enclosed(name, '"');
}

} // namespace

Condition Condition::from_json(const Json& json) {
    Condition condition{.op = parse_keyword<Operator>(json["op"].string(), "filter operator")};
    if (combines(condition.op)) {
        for (const Json& operand : json["operands"].elements()) {
            condition.operands.push_back(from_json(operand));
        }
    } else {
        condition.column = json["column"].string();
        for (const Json& value : json["values"].elements()) {
            condition.values.push_back({.text = value["text"].optional_string(),
                                        .is_computed = value["computed"].flag(),
                                        .has_amounts = value["amounts"].flag()});
        }
    }
    if (has_open_escape(condition)) {
        throw Error{Reason::invalid_filter, "a LIKE pattern must not end with a lone backslash"}.with_hint(
            "Double it to match a backslash.");
    }
    if (!is_well_formed(condition)) {
        throw Error{Reason::invalid_filter, "filter operator \"{}\" has the wrong number of operands",
                    keyword_of(condition.op)};
    }
    return condition;
}

Json Condition::to_json() const {
    Json parts = Json::array();
    for (const Condition& operand : operands) {
        parts.push_back(operand.to_json());
    }
    for (const Literal& value : values) {
        Json literal = Json::object({{"text", value.text}});
        if (value.is_computed) {
            literal.set("computed", true);
        }
        if (value.has_amounts) {
            literal.set("amounts", true);
        }
        parts.push_back(literal);
    }
    return combines(op) ? Json::object({{"op", keyword_of(op)}, {"operands", parts}})
                        : Json::object({{"op", keyword_of(op)}, {"column", column}, {"values", parts}});
}

std::string Condition::to_text() const {
    std::vector<std::string> parts;
    for (const Condition& operand : operands) {
        const bool needs_parentheses = operand.operands.size() > 1 || op == Operator::negation;
        parts.push_back(needs_parentheses ? '(' + operand.to_text() + ')' : operand.to_text());
    }
    for (const Literal& value : values) {
        parts.push_back(value.text ? enclosed(*value.text, '\'') : "null");
    }
    switch (op) {
    case Operator::all: return parts.empty() ? "true" : joined(parts, " and ");
    case Operator::any: return parts.empty() ? "false" : joined(parts, " or ");
    case Operator::negation: return "not " + joined(parts);
    case Operator::in: return fmt::format("{} in ({})", column_text(column), joined(parts));
    case Operator::is_null: return column_text(column) + " is null";
    default: return fmt::format("{} {} {}", column_text(column), keyword_of(op), joined(parts));
    }
}

bool Condition::differs_only_in_computed_values(const Condition& other) const {
    const auto is_computed = [](const Literal& value) { return value.is_computed; };
    // The length of a computed list may differ too.
    const bool all_computed = !values.empty() && std::ranges::all_of(values, is_computed);
    const auto alike = [](const Literal& ours, const Literal& theirs) {
        return ours.is_computed || ours == theirs;
    };
    return op == other.op && column == other.column &&
           (all_computed || std::ranges::equal(values, other.values, alike)) &&
           std::ranges::equal(operands, other.operands, [](const Condition& ours, const Condition& theirs) {
               return ours.differs_only_in_computed_values(theirs);
           });
}

} // namespace peersync::wire
