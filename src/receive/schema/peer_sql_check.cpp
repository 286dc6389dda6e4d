#include "receive/schema/peer_sql_check.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "pg/sql/expression.hpp"
#include "pg/sql/parser.hpp"
#include "pg/sql/query.hpp"
#include "receive/staging/sequences.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>
#include <utility>

extern "C" {
#include <access/transam.h>
#include <catalog/dependency.h>
#include <catalog/namespace.h>
#include <catalog/pg_proc.h>
#include <commands/extension.h>
#include <parser/parse_coerce.h>
#include <parser/parse_expr.h>
#include <utils/acl.h>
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

/// The same for the functions of installed extensions.
constexpr auto harmless_in_extensions = std::to_array<std::string_view>({
    "gen_random_bytes", "gen_random_uuid", "gen_salt", "unaccent", "uuid_generate_v1", "uuid_generate_v1mc",
    "uuid_generate_v4", "uuid_generate_v7"});
// clang-format on

Error refused(std::string_view why) {
    return Error{Reason::protocol_violation, "{}", why};
}

Node* resolve_column(ParseState* state, ColumnRef* reference) {
    return pg::boundary([&] {
        // With a dot, a name could call a function on the row.
        const bool is_plain = list_length(reference->fields) == 1 && IsA(linitial(reference->fields), String);
        const std::string name = is_plain ? pg::from_server(strVal(linitial(reference->fields))) : "";
        const Oid type = static_cast<const PeerSqlScope*>(state->p_ref_hook_state)->type_of_column(name);
        if (type == InvalidOid) {
            throw refused(fmt::format("it needs column \"{}\"", name));
        }
        return pg::Expression::argument({.type = type, .collation = pg::call(get_typcollation, type)});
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

/// xml2 calls functions immutable that read files.
bool is_harmless_in_extension(Oid function, const std::string& name) {
    const Oid extension = pg::call(getExtensionOfObject, ProcedureRelationId, function);
    return extension != InvalidOid && std::string_view{pg::call(get_extension_name, extension)} != "xml2" &&
           (pg::call(func_volatile, function) == PROVOLATILE_IMMUTABLE ||
            std::ranges::count(harmless_in_extensions, name) > 0) &&
           !pg::query_value<bool>(
               "SELECT prosecdef FROM pg_catalog.pg_proc WHERE oid OPERATOR(pg_catalog.=) $1", function);
}

void check_function(Node* node, Oid function, const PeerSqlScope& scope) {
    const std::string name = pg::from_server(pg::call(get_func_name, function));
    const char volatility = pg::call(func_volatile, function);
    bool is_harmless = function < FirstGenbkiObjectId;
    if (function == F_NEXTVAL) {
        is_harmless = scope.is_own_sequence(sequence_behind(node).value_or(InvalidOid));
    } else if (function >= FirstNormalObjectId) {
        is_harmless = is_harmless_in_extension(function, name);
    } else if (is_called_by_name(node)) {
        is_harmless = is_harmless && ((volatility == PROVOLATILE_IMMUTABLE && !name.starts_with("pg_")) ||
                                      std::ranges::count(harmless_functions, name) > 0);
    } else {
        is_harmless = is_harmless && volatility != PROVOLATILE_VOLATILE;
    }
    if (!is_harmless) {
        throw refused(function == F_NEXTVAL ? "it calls nextval() on a sequence that other tables use"
                                            : fmt::format("it calls {}()", name));
    }
}

void check_node(Node* node, const PeerSqlScope& scope) {
    if (std::ranges::count(harmless_nodes, nodeTag(node)) == 0) {
        throw refused("it is more than a plain expression");
    }
    if (IsA(node, CoerceToDomain) && !scope.is_own_domain(castNode(CoerceToDomain, node)->resulttype)) {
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

template <class Parsed>
Parsed* parsed_as(NodeTag tag, const std::string& sql) {
    Node* statement = pg::parse_statement(pg::to_server(sql))->stmt;
    if (nodeTag(statement) != tag) {
        throw refused("it is not what it claims to be");
    }
    return reinterpret_cast<Parsed*>(statement);
}

/// Parses a clause of CREATE TABLE, takes it out of the tree, and demands that nothing else was added.
template <class Clause>
Clause* clause_of_table(const std::string& start, const std::string& sql, Clause* CreateStmt::*member) {
    auto* statement = parsed_as<CreateStmt>(T_CreateStmt, start + sql);
    Clause* clause = std::exchange(statement->*member, nullptr);
    statement->inhRelations = NIL;
    if (!pg::call(equal, statement, parsed_as<CreateStmt>(T_CreateStmt, "CREATE TABLE t ()"))) {
        throw refused("it is more than one clause");
    }
    return clause;
}

bool is_constant(const Node* node) {
    const List* name = IsA(node, ColumnRef) ? castNode(ColumnRef, node)->fields : NIL;
    const std::string_view word =
        list_length(name) == 1 && IsA(linitial(name), String) ? strVal(linitial(name)) : "";
    return IsA(node, A_Const) || word == "minvalue" || word == "maxvalue";
}

void check_bound(const std::string& sql) {
    const PartitionBoundSpec* bound =
        clause_of_table("CREATE TABLE t PARTITION OF p ", sql, &CreateStmt::partbound);
    for (const List* values : {bound->listdatums, bound->lowerdatums, bound->upperdatums}) {
        if (!std::ranges::all_of(pg::pointers_in<Node>(values), is_constant)) {
            throw refused("its bound is not made of constants");
        }
    }
}

Constraint* parsed_constraint(const std::string& sql) {
    const List* commands =
        parsed_as<AlterTableStmt>(T_AlterTableStmt, "ALTER TABLE t ADD CONSTRAINT c " + sql)->cmds;
    auto* constraint = castNode(Constraint, linitial_node(AlterTableCmd, commands)->def);
    if (list_length(commands) != 1 || constraint->indexname != nullptr) {
        throw refused("it is more than one constraint");
    }
    return constraint;
}

/// Returns the expressions in a piece, whose form it has checked.
std::vector<Node*> expressions_in(const Piece& piece) {
    const std::string& sql = piece.peer_sql;
    std::vector<Node*> found;
    switch (piece.claim) {
    case Claim::type: parsed_as<Node>(T_CommentStmt, "COMMENT ON TYPE " + sql + " IS NULL"); break;
    case Claim::collation:
    case Claim::operator_class:
    case Claim::range_difference:
        parsed_as<Node>(T_CommentStmt, "COMMENT ON COLLATION " + sql + " IS NULL");
        break;
    case Claim::default_value:
    case Claim::generation: found = {pg::parse_expression(pg::to_server(sql))}; break;
    case Claim::bound: check_bound(sql); break;
    case Claim::partition_key:
        for (auto* key : pg::pointers_in<PartitionElem>(
                 clause_of_table("CREATE TABLE t () PARTITION BY ", sql, &CreateStmt::partspec)
                     ->partParams)) {
            found.push_back(key->expr);
        }
        break;
    case Claim::constraint: {
        const Constraint* constraint = parsed_constraint(sql);
        found = {constraint->raw_expr, constraint->where_clause};
        for (const List* exclusion : pg::pointers_in<List>(constraint->exclusions)) {
            found.push_back(linitial_node(IndexElem, exclusion)->expr);
        }
        break;
    }
    case Claim::index: {
        const auto* index = parsed_as<IndexStmt>(T_IndexStmt, "CREATE INDEX ON t " + sql);
        if (!sql.starts_with("USING ")) {
            throw refused("it does not name its access method");
        }
        found = {index->whereClause};
        for (const List* keys : {index->indexParams, index->indexIncludingParams}) {
            std::ranges::transform(pg::pointers_in<IndexElem>(keys), std::back_inserter(found),
                                   &IndexElem::expr);
        }
        break;
    }
    case Claim::statistics: {
        const auto* statistics =
            parsed_as<CreateStatsStmt>(T_CreateStatsStmt, "CREATE STATISTICS s " + sql + " FROM t");
        std::ranges::transform(pg::pointers_in<StatsElem>(statistics->exprs), std::back_inserter(found),
                               &StatsElem::expr);
        break;
    }
    default: break;
    }
    std::erase(found, nullptr);
    return found;
}

/// A comment or a semicolon would cut off what follows the piece in its statement.
void require_closed(const std::string& sql) {
    char quote = 0;
    for (std::size_t i = 0; i < sql.size(); ++i) {
        const std::string_view rest = std::string_view{sql}.substr(i);
        const bool starts_escapes = rest.starts_with("E'") || rest.starts_with("e'");
        if (quote == 0 && (rest.starts_with("--") || rest.starts_with("/*") || rest[0] == ';' ||
                           rest[0] == '$' || starts_escapes)) {
            throw refused("it is not written as PostgreSQL would write it");
        }
        quote = quote == 0 && (rest[0] == '"' || rest[0] == '\'') ? rest[0] : rest[0] == quote ? '\0' : quote;
    }
}

void check_names(const Piece& piece, const PeerSqlScope& scope) {
    const std::string& sql = piece.peer_sql;
    const auto exists = [&](std::string_view query) { return pg::query_value<bool>(query, sql); };
    if (piece.claim == Claim::type) {
        checked_type(sql);
    } else if (piece.claim == Claim::collation &&
               !exists("SELECT pg_catalog.to_regcollation($1) IS NOT NULL")) {
        throw refused(sql + " does not exist here");
    } else if (piece.claim == Claim::free_name && exists("SELECT pg_catalog.to_regclass($1) IS NOT NULL")) {
        throw refused("the name is taken");
    } else if (piece.claim == Claim::harmless_schema && !scope.is_trusted &&
               pg::call(get_role_oid, pg::to_server(sql), true) != InvalidOid) {
        throw Error{Reason::unsupported_target, "schema \"{}\" is missing, and a role has that name",
                    printable(sql)}
            .with_hint("Objects in it would hide others from that role. Create it yourself if you want it.");
    } else if (piece.claim == Claim::code && !scope.is_trusted) {
        throw refused("it is code");
    } else if (const RangeVar* parent =
                   piece.claim == Claim::constraint ? parsed_constraint(sql)->pktable : nullptr;
               parent != nullptr &&
               !tables::is_users_table(pg::call([&] { return RangeVarGetRelid(parent, NoLock, true); }))) {
        throw Error{Reason::missing_table, "table {} is not here",
                    pg::quoted(pg::from_server(parent->relname))};
    }
}

} // namespace

void check_form(const Piece& piece) {
    if (piece.claim != Claim::none && piece.claim < Claim::free_name) {
        require_closed(piece.peer_sql);
        expressions_in(piece);
    }
}

void check_piece(const Piece& piece, const PeerSqlScope& scope) {
    check_form(piece);
    check_names(piece, scope);
    if (scope.is_trusted) {
        return;
    }
    std::vector<Node*> expressions = expressions_in(piece);
    PeerSqlScope own = scope;
    Oid result_type = piece.result_type.empty() ? InvalidOid : checked_type(piece.result_type).type;
    if (piece.claim == Claim::default_value) {
        own.type_of_column = [](const std::string& /*name*/) { return InvalidOid; };
    } else if (result_type != InvalidOid && piece.claim != Claim::generation) {
        // This is a domain's check, or a range's subtraction.
        own.type_of_column = [type = std::exchange(result_type, InvalidOid)](const std::string& name) {
            return name == "value" ? type : InvalidOid;
        };
    }
    if (piece.claim == Claim::range_difference) {
        expressions.push_back(pg::parse_expression(pg::to_server(piece.peer_sql + "(value, value)")));
    }
    std::ranges::for_each(expressions, [&](Node* raw) { check_expression(raw, own, result_type); });
}

pg::ColumnType checked_type(const std::string& text) {
    const std::optional<pg::ColumnType> type = pg::parse_type(pg::to_server(text));
    if (!type) {
        throw Error{Reason::type_mismatch, "type {} does not exist here", printable(text)}.with_hint(
            "Create the type, or the extension that has it.");
    }
    return *type;
}

} // namespace peersync::receive
