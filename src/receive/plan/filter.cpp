#include "receive/plan/filter.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "pg/sql/parser.hpp"
#include "receive/plan/filter_values.hpp"
#include "receive/plan/table_plan.hpp"
#include "tables/schema/row_label.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using wire::Condition;
using wire::Operator;

/// Two levels of JSON each, within the limit of a message.
constexpr int max_depth = 24;

struct Symbol {
    std::string_view text;
    Operator op;
    /// What it becomes when the column stands on its right.
    std::optional<Operator> flipped;
    bool is_negated = false;
};

constexpr auto symbols = std::to_array<Symbol>({{"=", Operator::eq, Operator::eq},
                                                {"<>", Operator::ne, Operator::ne},
                                                {"<", Operator::lt, Operator::gt},
                                                {"<=", Operator::le, Operator::ge},
                                                {">", Operator::gt, Operator::lt},
                                                {">=", Operator::ge, Operator::le},
                                                {"~~", Operator::like, {}},
                                                {"~~*", Operator::ilike, {}},
                                                {"!~~", Operator::like, {}, true},
                                                {"!~~*", Operator::ilike, {}, true}});

Error unsupported(std::string_view what) {
    return Error{Reason::invalid_filter, "{}", what};
}

Condition negated_if(bool negate, Condition condition) {
    return negate ? Condition{.op = Operator::negation, .operands = {std::move(condition)}} : condition;
}

/// The same, but false where the column is NULL.
Condition never_null(Condition comparison) {
    Condition is_null{.op = Operator::is_null, .column = comparison.column};
    return {.op = Operator::all, .operands = {std::move(comparison), negated_if(true, std::move(is_null))}};
}

std::string_view symbol_of(const List* name) {
    return name == NIL ? "=" : strVal(llast(name));
}

class FilterReader {
public:
    FilterReader(const wire::TableDescription& table, const char* sql) : table_{table}, sql_{sql} {}

    [[nodiscard]] Condition read(Node* node, int depth = 0) const {
        if (depth > max_depth) {
            throw unsupported("it is nested too deeply");
        }
        switch (nodeTag(node)) {
        case T_BoolExpr: return combination(castNode(BoolExpr, node), depth);
        case T_A_Expr: return comparison(castNode(A_Expr, node));
        case T_SubLink: return in_subquery(castNode(SubLink, node));
        case T_NullTest: return null_test(castNode(NullTest, node));
        case T_BooleanTest: return boolean_test(castNode(BooleanTest, node));
        case T_ColumnRef: return {.op = Operator::eq, .column = column_in(node).name, .values = {{"true"}}};
        case T_A_Const: return constant(castNode(A_Const, node));
        default: throw unsupported("a part of it is not a comparison");
        }
    }

private:
    [[nodiscard]] Condition combination(const BoolExpr* node, int depth) const {
        constexpr std::array operators{Operator::all, Operator::any, Operator::negation};
        Condition condition{.op = operators.at(node->boolop)};
        for (Node* operand : pg::pointers_in<Node>(node->args)) {
            condition.operands.push_back(read(operand, depth + 1));
        }
        return condition;
    }

    [[nodiscard]] Condition comparison(const A_Expr* node) const {
        const std::string_view symbol = symbol_of(node->name);
        switch (node->kind) {
        case AEXPR_OP:
        case AEXPR_LIKE:
        case AEXPR_ILIKE: return binary(symbol, node->lexpr, node->rexpr);
        case AEXPR_IN: return negated_if(symbol == "<>", in_list(node->lexpr, castNode(List, node->rexpr)));
        case AEXPR_BETWEEN:
        case AEXPR_NOT_BETWEEN: {
            const std::vector<Node*> bounds = pg::pointers_in<Node>(castNode(List, node->rexpr));
            return negated_if(node->kind == AEXPR_NOT_BETWEEN,
                              {.operands = {binary(">=", node->lexpr, bounds.at(0)),
                                            binary("<=", node->lexpr, bounds.at(1))}});
        }
        case AEXPR_DISTINCT:
        case AEXPR_NOT_DISTINCT: {
            const Condition equal = binary("=", node->lexpr, node->rexpr);
            return negated_if(node->kind == AEXPR_DISTINCT,
                              equal.values.at(0).text
                                  ? never_null(equal)
                                  : Condition{.op = Operator::is_null, .column = equal.column});
        }
        case AEXPR_OP_ANY:
        case AEXPR_OP_ALL:
            if (symbol == (node->kind == AEXPR_OP_ANY ? "=" : "<>")) {
                const wire::ColumnDescription& column = column_in(node->lexpr);
                return negated_if(symbol == "<>",
                                  {.op = Operator::in,
                                   .column = column.name,
                                   .values = FilterValues{column, sql_}.elements_of(node->rexpr)});
            }
            [[fallthrough]];
        default: throw unsupported("it has a kind of comparison that cannot be sent");
        }
    }

    [[nodiscard]] Condition binary(std::string_view text, Node* left, Node* right) const {
        const auto* symbol = std::ranges::find(symbols, text, &Symbol::text);
        if (symbol == symbols.end() || left == nullptr) {
            throw unsupported(fmt::format("operator {} cannot be sent", text));
        }
        const bool flips = !IsA(left, ColumnRef) && symbol->flipped;
        const wire::ColumnDescription& column = column_in(flips ? right : left);
        return negated_if(symbol->is_negated,
                          {.op = flips ? *symbol->flipped : symbol->op,
                           .column = column.name,
                           .values = {FilterValues{column, sql_}.value_of(flips ? left : right)}});
    }

    [[nodiscard]] Condition in_list(Node* left, const List* items) const {
        const wire::ColumnDescription& column = column_in(left);
        Condition condition{.op = Operator::in, .column = column.name};
        for (Node* item : pg::pointers_in<Node>(items)) {
            condition.values.push_back(FilterValues{column, sql_}.value_of(item));
        }
        return condition;
    }

    [[nodiscard]] Condition in_subquery(const SubLink* node) const {
        if (node->subLinkType != ANY_SUBLINK || symbol_of(node->operName) != "=") {
            throw unsupported("a subquery can only give a value, or the list after IN");
        }
        const wire::ColumnDescription& column = column_in(node->testexpr);
        return {.op = Operator::in,
                .column = column.name,
                .values = FilterValues{column, sql_}.rows_of(node->subselect)};
    }

    [[nodiscard]] Condition null_test(const NullTest* node) const {
        return negated_if(
            node->nulltesttype == IS_NOT_NULL,
            {.op = Operator::is_null, .column = column_in(reinterpret_cast<Node*>(node->arg)).name});
    }

    [[nodiscard]] Condition boolean_test(const BooleanTest* node) const {
        const std::string& column = column_in(reinterpret_cast<Node*>(node->arg)).name;
        const BoolTestType test = node->booltesttype;
        if (test == IS_UNKNOWN || test == IS_NOT_UNKNOWN) {
            return negated_if(test == IS_NOT_UNKNOWN, {.op = Operator::is_null, .column = column});
        }
        const char* value = test == IS_TRUE || test == IS_NOT_TRUE ? "true" : "false";
        return negated_if(test == IS_NOT_TRUE || test == IS_NOT_FALSE,
                          never_null({.op = Operator::eq, .column = column, .values = {{value}}}));
    }

    static Condition constant(const A_Const* node) {
        if (node->isnull || !IsA(&node->val, Boolean)) {
            throw unsupported("a value stands where a condition should");
        }
        return {.op = node->val.boolval.boolval ? Operator::all : Operator::any};
    }

    [[nodiscard]] const wire::ColumnDescription& column_in(Node* node) const {
        if (!IsA(node, ColumnRef) || !IsA(llast(castNode(ColumnRef, node)->fields), String)) {
            throw unsupported("one side of each comparison must be a plain column");
        }
        const std::string typed = pg::from_server(strVal(llast(castNode(ColumnRef, node)->fields)));
        std::vector<std::string> names(table_.columns.size());
        std::ranges::transform(table_.columns, names.begin(), &wire::ColumnDescription::name);
        const std::optional<std::string> name = column_meant(typed, names);
        if (!name) {
            throw Error{Reason::invalid_filter, "it has no column \"{}\"", typed}.with_hint(
                R"(To filter only some tables, give a JSON object: '{{"orders": "total > 100"}}'.)");
        }
        return *std::ranges::find(table_.columns, *name, &wire::ColumnDescription::name);
    }

    const wire::TableDescription& table_;
    const char* sql_;
};

/// People often bring the keyword and the semicolon along.
std::string_view bare_condition(std::string_view text) {
    constexpr std::string_view keyword = "where";
    text = trimmed(text);
    text.remove_suffix(text.ends_with(';') ? 1 : 0);
    const bool has_it = lowered(trimmed(text.substr(0, keyword.size() + 1))) == keyword;
    return has_it ? text.substr(keyword.size()) : text;
}

} // namespace

Condition parse_filter(std::string_view text, const wire::TableDescription& table) {
    try {
        const char* sql = pg::to_server(bare_condition(text));
        return FilterReader{table, sql}.read(pg::parse_expression(sql));
    } catch (const Error& error) {
        if (error.reason != Reason::invalid_filter && !error.sqlstate.starts_with("42") &&
            !tables::is_fault_of_row(error)) {
            throw;
        }
        const bool has_own_hint = error.reason && !error.hint.empty();
        throw Error{Reason::invalid_filter, "cannot filter table \"{}\": {}", pg::quoted(table.name),
                    error.message}
            .with_detail("The filter is: {}.", printable(text))
            .with_hint(
                "{}",
                has_own_hint
                    ? error.hint
                    : "Compare columns with values by =, <>, <, <=, >, >=, IN, BETWEEN, LIKE or IS NULL, "
                      "and join those with AND, OR and NOT.");
    }
}

} // namespace peersync::receive
