#include "pg/sql/expression_names.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "pg/sql/user_expression.hpp"

#include <algorithm>
#include <set>

extern "C" {
#include <nodes/parsenodes.h>
}

namespace peersync::pg {
namespace {

/// A `*` or a subscript counts as an empty name.
std::vector<std::string> strings_in(const List* list) {
    std::vector<std::string> strings;
    for (Node* node : pointers_in<Node>(list)) {
        strings.push_back(IsA(node, String) ? from_server(strVal(node)) : "");
    }
    return strings;
}

TableUse use_of(const RangeVar& table) {
    return {.table = {.schema = table.schemaname == nullptr ? "public" : from_server(table.schemaname),
                      .name = from_server(table.relname)},
            .called = from_server(table.alias == nullptr ? table.relname : table.alias->aliasname)};
}

void collect_names(Node* tree, bool is_in_subquery, ExpressionNames& names) {
    const auto add_unqualified = [&](const List* columns) {
        for (const std::string& name : strings_in(columns)) {
            names.columns.push_back({.qualifier = "", .name = name, .is_in_subquery = is_in_subquery});
        }
    };
    walk_raw_tree(tree, [&](Node* node) {
        if (IsA(node, SelectStmt) && !is_in_subquery) {
            collect_names(node, true, names);
            return false;
        }
        if (IsA(node, RangeVar)) {
            names.tables.push_back(use_of(*reinterpret_cast<RangeVar*>(node)));
        } else if (IsA(node, ColumnRef)) {
            const std::vector<std::string> parts = strings_in(reinterpret_cast<ColumnRef*>(node)->fields);
            names.columns.push_back({.qualifier = parts.size() > 1 ? parts[parts.size() - 2] : "",
                                     .name = parts.back(),
                                     .is_in_subquery = is_in_subquery});
        } else if (IsA(node, JoinExpr)) {
            add_unqualified(reinterpret_cast<JoinExpr*>(node)->usingClause);
        } else if (IsA(node, A_Indirection)) {
            add_unqualified(reinterpret_cast<A_Indirection*>(node)->indirection);
        }
        return true;
    });
}

bool calls_a_table(const ExpressionNames& names, const std::string& name) {
    return std::ranges::count(names.tables, name, &TableUse::called) > 0;
}

} // namespace

bool ExpressionNames::may_read_own(const std::string& column) const {
    return std::ranges::any_of(columns, [&](const ColumnUse& use) {
        const bool is_of_subquery = use.is_in_subquery && calls_a_table(*this, use.qualifier);
        return use.name == column && !is_of_subquery;
    });
}

bool ExpressionNames::may_read(const policy::TableName& table, const std::string& column) const {
    return std::ranges::any_of(columns, [&](const ColumnUse& use) {
        return use.name == column && use.is_in_subquery &&
               std::ranges::any_of(tables, [&](const TableUse& from) {
                   return from.table == table &&
                          (use.qualifier == from.called || !calls_a_table(*this, use.qualifier));
               });
    });
}

ExpressionNames names_in_expression(std::string_view text) {
    ExpressionNames names;
    collect_names(raw_expression(text), false, names);
    return names;
}

std::string with_table_renamed(std::string_view text, const std::string& from, const std::string& to) {
    const ExpressionNames names = names_in_expression(text);
    if (calls_a_table(names, from) || calls_a_table(names, to)) {
        return std::string{text};
    }
    std::set<std::size_t, std::greater<>> places;
    walk_raw_tree(raw_expression(text), [&](Node* node) {
        if (const auto* column = reinterpret_cast<ColumnRef*>(node); IsA(node, ColumnRef) &&
                                                                     list_length(column->fields) == 2 &&
                                                                     strings_in(column->fields)[0] == from) {
            places.insert(column->location - raw_expression_prefix.size());
        }
        return true;
    });
    // The parser counts bytes in the server's encoding.
    std::string result = to_server(text);
    const std::string bare = to_server(from);
    for (const std::size_t place : places) {
        for (const std::string& spelling : {bare, '"' + bare + '"'}) {
            if (lowered(result.substr(place, spelling.size())) == lowered(spelling)) {
                result.replace(place, spelling.size(), to_server(quoted(to)));
                break;
            }
        }
    }
    return from_server(result);
}

} // namespace peersync::pg
