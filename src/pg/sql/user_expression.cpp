#include "pg/sql/user_expression.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"

extern "C" {
#include <access/sysattr.h>
#include <nodes/makefuncs.h>
#include <nodes/nodeFuncs.h>
#include <optimizer/optimizer.h>
#include <parser/parse_coerce.h>
#include <parser/parse_collate.h>
#include <parser/parse_expr.h>
#include <parser/parse_relation.h>
#include <parser/parser.h>
#include <rewrite/rewriteHandler.h>
#include <utils/ruleutils.h>
}

namespace peersync::pg {
namespace {

std::string deparsed(Node* expression, const OpenRelation& table) {
    const CanonicalText canonical;
    const LocalSettings settings;
    settings.restrict_search_path();
    List* context = call(deparse_context_for, expression_alias, table.id());
    return '(' + from_server(call(deparse_expression, expression, context, true, true)) + ')';
}

} // namespace

Node* raw_expression(std::string_view text) {
    const LocalSettings settings;
    settings.set("standard_conforming_strings", "on");
    const char* sql = to_server(fmt::format("{}{}", raw_expression_prefix, text));
    Node* expression = call([&]() -> Node* {
        const List* statements = raw_parser(sql, RAW_PARSE_DEFAULT);
        const auto* select = castNode(SelectStmt, linitial_node(RawStmt, statements)->stmt);
        SelectStmt* bare = makeNode(SelectStmt);
        bare->whereClause = select->whereClause;
        return list_length(statements) == 1 && equal(select, bare) ? select->whereClause : nullptr;
    });
    if (expression == nullptr) {
        throw Error{Reason::invalid_argument, "there is more than one expression in it"};
    }
    return expression;
}

void check_expression_syntax(std::string_view text) {
    raw_expression(text);
}

std::string resolve_expression(std::string_view text, const OpenRelation& table, std::string_view name,
                               Oid type) {
    Node* raw = raw_expression(text);
    const char* alias = to_server(name);
    const CanonicalText canonical;
    const LocalSettings settings;
    settings.set("search_path", "pg_catalog, public, pg_temp");
    Oid found_type = InvalidOid;
    Node* expression = call([&] {
        ParseState* parser = make_parsestate(nullptr);
        addNSItemToQuery(parser,
                         addRangeTableEntryForRelation(parser, table.get(), AccessShareLock,
                                                       makeAlias(alias, NIL), false, true),
                         false, true, true);
        Node* tree = transformExpr(parser, raw, EXPR_KIND_WHERE);
        found_type = exprType(tree);
        tree = coerce_to_target_type(parser, tree, found_type, type, -1, COERCION_ASSIGNMENT,
                                     COERCE_IMPLICIT_CAST, -1);
        assign_expr_collations(parser, tree);
        free_parsestate(parser);
        return tree;
    });
    if (expression == nullptr) {
        throw Error{Reason::type_mismatch, "it is of type {}, not {}", type_name(found_type),
                    type_name(type)};
    }
    if (call(contain_volatile_functions, expression)) {
        throw Error{Reason::invalid_argument, "it calls a volatile function"}.with_hint(
            "A rule must give the same result whenever a row is read. Use IMMUTABLE or STABLE functions.");
    }
    return deparsed(expression, table);
}

std::string generation_expression(const OpenRelation& table, AttrNumber column,
                                  std::vector<AttrNumber>& inputs) {
    Node* expression = call(build_column_default, table.get(), column);
    Bitmapset* read = nullptr;
    call(pull_varattnos, expression, 1, &read);
    for (int member = bms_next_member(read, -1); member >= 0; member = bms_next_member(read, member)) {
        inputs.push_back(static_cast<AttrNumber>(member + FirstLowInvalidHeapAttributeNumber));
    }
    return deparsed(expression, table);
}

} // namespace peersync::pg
