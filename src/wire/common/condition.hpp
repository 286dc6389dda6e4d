// A Condition is a pull's filter as it travels. It is a tree of columns and values, so a peer never sends
// SQL.
#pragma once

#include "base/keyword.hpp"
#include "wire/common/json.hpp"

namespace peersync::wire {

enum class Operator { all, any, negation, eq, ne, lt, le, gt, ge, like, ilike, in, is_null };

constexpr auto keywords(Operator /*unused*/) {
    return std::array{"and", "or", "not", "=", "<>", "<", "<=", ">", ">=", "like", "ilike", "in", "is null"};
}

struct Literal {
    /// Unset for NULL.
    std::optional<std::string> text;
    /// The value came from an expression such as now(), so asking again may give another value.
    bool is_computed = false;
    /// Each money value in the text is a plain decimal number, whatever the locale.
    bool has_amounts = false;

    bool operator==(const Literal&) const = default;
};

/// `all` of no operands is true, and `any` of none is false.
struct Condition {
    Operator op = Operator::all;
    std::vector<Condition> operands = {};
    std::string column = {};
    std::vector<Literal> values = {};

    /// Throws `invalid_filter` if an operator has the wrong number of operands or values.
    static Condition from_json(const Json& json);
    [[nodiscard]] Json to_json() const;

    /// The condition for people to read, as in an approval request.
    [[nodiscard]] std::string to_text() const;
    [[nodiscard]] bool differs_only_in_computed_values(const Condition& other) const;
};

} // namespace peersync::wire
