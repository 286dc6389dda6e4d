#include "receive/schema/peer_sql_check.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "pg/sql/expression.hpp"
#include "pg/sql/parser.hpp"
#include "receive/staging/sequences.hpp"

#include <algorithm>
#include <utility>

extern "C" {
#include <access/transam.h>
#include <catalog/pg_proc.h>
#include <parser/parse_coerce.h>
#include <parser/parse_expr.h>
#include <utils/fmgroids.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

// clang-format off
constexpr std::array harmless_nodes{
    T_List, T_Const, T_CaseTestExpr, T_FuncExpr, T_NamedArgExpr, T_OpExpr, T_DistinctExpr, T_NullIfExpr,
    T_ScalarArrayOpExpr, T_BoolExpr, T_RelabelType, T_CoerceViaIO, T_ArrayCoerceExpr, T_CollateExpr, T_CaseExpr,
    T_ArrayExpr, T_RowExpr, T_RowCompareExpr, T_CoalesceExpr, T_MinMaxExpr, T_SQLValueFunction, T_NullTest,
    T_BooleanTest, T_FieldSelect, T_SubscriptingRef, T_CoerceToDomain};

/// Not immutable, but they read no more than the clock, chance, or the session's locale and time zone.
constexpr auto harmless_functions = std::to_array<std::string_view>({
    "age", "array_to_string", "clock_timestamp", "concat", "concat_ws", "date", "date_part", "date_trunc", "extract",
    "format", "gen_random_uuid", "json_build_array", "json_build_object", "jsonb_build_array", "jsonb_build_object",
    "make_timestamptz", "now", "random", "statement_timestamp", "timezone", "to_char", "to_date", "to_json",
    "to_jsonb", "to_number", "to_timestamp", "to_tsvector", "transaction_timestamp", "uuidv4", "uuidv7"});
// clang-format on

Error refused(std::string_view why) {
    return Error{Reason::protocol_violation, "{}", why};
}

Node* resolve_column(ParseState* state, ColumnRef* reference) {
    return pg::boundary([&] {
        const auto& columns = static_cast<const PeerSqlScope*>(state->p_ref_hook_state)->columns;
        // With a dot, a name could call a function on the row.
        const bool is_plain = list_length(reference->fields) == 1 && IsA(linitial(reference->fields), String);
        const std::string name = is_plain ? pg::from_server(strVal(linitial(reference->fields))) : "";
        const auto column = columns.find(name);
        if (column == columns.end()) {
            throw refused(fmt::format("it needs column \"{}\"", name));
        }
        return pg::Expression::argument(
            {.type = column->second, .collation = pg::call(get_typcollation, column->second)});
    });
}

Node* analyzed(Node* raw, PeerSqlScope scope, Oid result_type) {
    return pg::call([&] {
        ParseState* state = make_parsestate(nullptr);
        state->p_pre_columnref_hook = resolve_column;
        state->p_ref_hook_state = &scope;
        // This kind of expression allows no subquery, aggregate, window function or set-returning function.
        Node* tree = transformExpr(state, raw, EXPR_KIND_CHECK_CONSTRAINT);
        Node* assigned = result_type == InvalidOid
                             ? nullptr
                             : coerce_to_target_type(state, tree, exprType(tree), getBaseType(result_type),
                                                     -1, COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
        return assigned != nullptr ? assigned : tree;
    });
}

bool is_called_by_name(const Node* node) {
    return IsA(node, FuncExpr) && castNode(FuncExpr, node)->funcformat != COERCE_EXPLICIT_CAST &&
           castNode(FuncExpr, node)->funcformat != COERCE_IMPLICIT_CAST;
}

void check_function(Node* node, Oid function, const PeerSqlScope& scope) {
    const std::string name = pg::from_server(pg::call(get_func_name, function));
    const char volatility = pg::call(func_volatile, function);
    bool is_harmless = function < FirstGenbkiObjectId;
    if (function == F_NEXTVAL) {
        is_harmless = scope.own_objects->contains(sequence_behind(node).value_or(InvalidOid));
    } else if (is_called_by_name(node)) {
        is_harmless = is_harmless && ((volatility == PROVOLATILE_IMMUTABLE && !name.starts_with("pg_")) ||
                                      std::ranges::count(harmless_functions, name) > 0);
    } else {
        is_harmless = is_harmless && volatility != PROVOLATILE_VOLATILE;
    }
    if (!is_harmless) {
        throw refused(fmt::format("it calls {}()", name));
    }
}

void check_node(Node* node, const PeerSqlScope& scope) {
    if (std::ranges::count(harmless_nodes, nodeTag(node)) == 0) {
        throw refused("it is more than a plain expression");
    }
    if (IsA(node, CoerceToDomain) &&
        !scope.own_objects->contains(castNode(CoerceToDomain, node)->resulttype)) {
        throw refused("it would run the checks of a domain");
    }
    pg::any_function_of(node, [&](Oid function) {
        check_function(node, function, scope);
        return false;
    });
}

void check_expression(Node* raw, const PeerSqlScope& scope, Oid result_type) {
    pg::any_node(analyzed(raw, scope, result_type), [&](Node* node) {
        check_node(node, scope);
        return false;
    });
}

CreateStmt* parse_create_table(const std::string& sql) {
    return castNode(CreateStmt, pg::parse_statement(pg::to_server(sql))->stmt);
}

std::string constant_sql(const Node* node) {
    if (IsA(node, ColumnRef) && list_length(castNode(ColumnRef, node)->fields) == 1 &&
        IsA(linitial(castNode(ColumnRef, node)->fields), String)) {
        std::string word = strVal(linitial(castNode(ColumnRef, node)->fields));
        if (word == "minvalue" || word == "maxvalue") {
            return word;
        }
    }
    if (!IsA(node, A_Const)) {
        throw refused("its bound is not made of constants");
    }
    const A_Const* constant = castNode(A_Const, node);
    if (constant->isnull) {
        return "NULL";
    }
    switch (nodeTag(&constant->val)) {
    case T_Integer: return pg::quoted_literal(std::to_string(constant->val.ival.ival));
    case T_Float: return pg::quoted_literal(constant->val.fval.fval);
    case T_Boolean: return constant->val.boolval.boolval ? "true" : "false";
    case T_String: return pg::quoted_literal(pg::from_server(constant->val.sval.sval));
    default: return pg::quoted_literal(constant->val.bsval.bsval);
    }
}

std::string constants_sql(const List* constants) {
    std::vector<std::string> parts;
    std::ranges::transform(pg::pointers_in<Node>(constants), std::back_inserter(parts), constant_sql);
    return '(' + joined(parts) + ')';
}

} // namespace

std::string checked_expression(const std::string& text, const PeerSqlScope& scope, Oid result_type) {
    check_expression(pg::parse_expression(pg::to_server(text)), scope, result_type);
    // The line break ends a comment that the text may end in.
    return '(' + text + "\n)";
}

std::string checked_partitioning(const std::string& text, const PeerSqlScope& scope) {
    std::string clause = " PARTITION BY " + text + '\n';
    CreateStmt* statement = parse_create_table("CREATE TABLE t ()" + clause);
    const PartitionSpec* key = std::exchange(statement->partspec, nullptr);
    if (!pg::call(equal, statement, parse_create_table("CREATE TABLE t ()"))) {
        throw refused("it is more than a partition key");
    }
    for (const PartitionElem* element : pg::pointers_in<PartitionElem>(key->partParams)) {
        if (element->expr != nullptr) {
            check_expression(element->expr, scope, InvalidOid);
        }
    }
    return clause;
}

std::string checked_bound(const std::string& text) {
    const PartitionBoundSpec* bound = parse_create_table("CREATE TABLE t PARTITION OF p " + text)->partbound;
    if (bound->is_default) {
        return "DEFAULT";
    }
    switch (bound->strategy) {
    case PARTITION_STRATEGY_HASH:
        return fmt::format("FOR VALUES WITH (MODULUS {}, REMAINDER {})", bound->modulus, bound->remainder);
    case PARTITION_STRATEGY_LIST: return "FOR VALUES IN " + constants_sql(bound->listdatums);
    default:
        return fmt::format("FOR VALUES FROM {} TO {}", constants_sql(bound->lowerdatums),
                           constants_sql(bound->upperdatums));
    }
}

pg::ColumnType checked_type(const std::string& text) {
    const std::optional<pg::ColumnType> type = pg::parse_type(pg::to_server(text));
    if (!type) {
        throw Error{Reason::type_mismatch, "type {} does not exist here", printable(text)}.with_hint(
            "Create the type, or the extension that has it. Enums, domains and composite types are created "
            "for you.");
    }
    return *type;
}

} // namespace peersync::receive
