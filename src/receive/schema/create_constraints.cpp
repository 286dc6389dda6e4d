#include "receive/schema/create_constraints.hpp"

#include "base/keyword.hpp"
#include "pg/catalog/names.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/listing.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using policy::TableName;
using wire::Json;

enum class IndexConstraint { primary_key, unique, exclude };

constexpr auto keywords(IndexConstraint /*unused*/) {
    return std::array{"primary key", "unique", "exclude"};
}

std::string name_of(const Json& object) {
    return pg::quoted(wire::identifier_from_json(object["name"]));
}

std::string timing_sql(const Json& constraint) {
    return fmt::format("{}{}", constraint["deferrable"].flag() ? " DEFERRABLE" : "",
                       constraint["deferred"].flag() ? " INITIALLY DEFERRED" : "");
}

/// The sender's rows may break a constraint that it has not validated, so such a constraint is added after
/// the rows.
void add_constraint(SchemaEditor& editor, const std::string& what, const Json& constraint,
                    std::function<std::string()> statement) {
    if (constraint["valid"].flag()) {
        editor.attempt_until_loaded(what,
                                    [statement = std::move(statement)] { SchemaEditor::run(statement()); });
    } else {
        editor.attempt_when_loaded(
            what, [statement = std::move(statement)] { SchemaEditor::run(statement() + " NOT VALID"); });
    }
}

bool has_equal(const Json& existing, const Json& wanted, std::initializer_list<const char*> members) {
    return std::ranges::any_of(items(existing), [&](const Json& one) {
        return std::ranges::all_of(
            members, [&](const char* member) { return one[member].dump() == wanted[member].dump(); });
    });
}

std::string exclusion_sql(const Json& named) {
    const std::string symbol = named["name"].string();
    if (symbol.find_first_not_of("+-*/<>=~!@#%^&|`?") != std::string::npos ||
        symbol.find("--") != std::string::npos || symbol.find("/*") != std::string::npos) {
        throw Error{Reason::protocol_violation, "\"{}\" is not an operator", printable(symbol)};
    }
    return fmt::format(" WITH OPERATOR({}.{})", pg::quoted(named["schema"].string()), symbol);
}

std::string key_sql(const Json& key, const PeerSqlScope& scope) {
    const bool descending = key["descending"].flag();
    const bool nulls_first = key["nulls_first"].flag();
    const char* nulls = nulls_first ? " NULLS FIRST" : " NULLS LAST";
    return fmt::format("{}{}{}{}{}{}",
                       key["column"].is_null() ? checked_expression(key["expression"].string(), scope)
                                               : pg::quoted(key["column"].string()),
                       collation_sql(key["collation"]),
                       key["class"].is_null() ? "" : ' ' + name_sql(key["class"]), descending ? " DESC" : "",
                       nulls_first == descending ? "" : nulls,
                       key["operator"].is_null() ? "" : exclusion_sql(key["operator"]));
}

std::string index_statement(const SchemaEditor& editor, const TableName& table, const Json& index) {
    const PeerSqlScope scope = editor.scope_of(table);
    std::vector<std::string> keys;
    for (const Json& key : items(index["keys"])) {
        keys.push_back(key_sql(key, scope));
    }
    const std::string included =
        index["include"].is_null() ? "" : pg::quoted_list(index["include"].strings());
    const std::string columns =
        fmt::format("({}){}", joined(keys), included.empty() ? "" : " INCLUDE (" + included + ')');
    const char* nulls = index["nulls_not_distinct"].flag() ? " NULLS NOT DISTINCT" : "";
    const std::string method = pg::quoted(index["method"].optional_string().value_or("btree"));
    const std::optional<std::string> predicate = index["predicate"].optional_string();
    const std::string where = predicate ? " WHERE " + checked_expression(*predicate, scope) : "";
    // Index names are unique in a schema. Where this one is taken, PostgreSQL picks another.
    const bool keeps_name = pg::table_with_name({table.schema, index["name"].string()}) == InvalidOid;
    if (index["constraint"].is_null()) {
        return fmt::format("CREATE {}INDEX {} ON {} USING {} {}{}{}", index["unique"].flag() ? "UNIQUE " : "",
                           keeps_name ? name_of(index) : "", pg::quoted(table), method, columns, nulls,
                           where);
    }
    const auto kind = parse_keyword<IndexConstraint>(index["constraint"].string(), "kind of constraint");
    return fmt::format("ALTER TABLE {} ADD {} {}{} {}{}{}", pg::quoted(table),
                       keeps_name ? "CONSTRAINT " + name_of(index) : "", keyword_of(kind),
                       kind == IndexConstraint::exclude ? " USING " + method : nulls, columns, where,
                       timing_sql(index));
}

/// The definition names a referential action by its letter in pg_constraint.
std::string_view action_sql(const Json& action) {
    constexpr std::string_view letters = "rcnd";
    constexpr std::array<std::string_view, 4> actions{"RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT"};
    const std::size_t found = letters.find(action.optional_string().value_or("a").c_str()[0]);
    return found == std::string_view::npos ? "NO ACTION" : actions.at(found);
}

std::string reference_statement(const TableName& table, const TableName& parent, const Json& reference) {
    if (!tables::is_users_table(pg::table_with_name(parent))) {
        throw Error{Reason::missing_table, "table {} is not here", pg::quoted(parent)};
    }
    const std::string set_columns =
        reference["set_on_delete"].is_null() ? "" : pg::quoted_list(reference["set_on_delete"].strings());
    return fmt::format("ALTER TABLE {} ADD CONSTRAINT {} FOREIGN KEY ({}) REFERENCES {} ({}){} ON UPDATE {} "
                       "ON DELETE {}{}{}",
                       pg::quoted(table), name_of(reference), pg::quoted_list(reference["columns"].strings()),
                       pg::quoted(parent), pg::quoted_list(reference["parent_columns"].strings()),
                       reference["match_full"].flag() ? " MATCH FULL" : "",
                       action_sql(reference["on_update"]), action_sql(reference["on_delete"]),
                       set_columns.empty() ? "" : " (" + set_columns + ')', timing_sql(reference));
}

} // namespace

void create_checks(SchemaEditor& editor, const TableName& table, const Json& checks) {
    for (const Json& check : items(checks)) {
        add_constraint(
            editor, fmt::format("check {} of {}", name_of(check), pg::quoted(table)), check, [=, &editor] {
                return fmt::format("ALTER TABLE {} ADD CONSTRAINT {} CHECK {}{}", pg::quoted(table),
                                   name_of(check),
                                   checked_expression(check["expression"].string(), editor.scope_of(table)),
                                   check["no_inherit"].flag() ? " NO INHERIT" : "");
            });
    }
}

void create_indexes(SchemaEditor& editor, const TableName& table, const Json& indexes) {
    const auto existing =
        store::owner_value<Json>("SELECT peersync.indexes_json($1, true)", pg::table_with_name(table));
    for (const Json& index : items(indexes)) {
        // The name counts too, since another version of PostgreSQL may print the same expression otherwise.
        if (!has_equal(existing, index, {"name"}) &&
            !has_equal(existing, index, {"method", "unique", "keys", "predicate"})) {
            editor.attempt_until_loaded(
                fmt::format("index {} of {}", name_of(index), pg::quoted(table)),
                [=, &editor] { SchemaEditor::run(index_statement(editor, table, index)); });
        }
    }
}

void create_references(SchemaEditor& editor, const TableName& table, const Json& references,
                       const std::function<TableName(const TableName&)>& parent_here) {
    const auto existing = store::owner_value<Json>("SELECT peersync.references_json($1, true, NULL)",
                                                   pg::table_with_name(table));
    for (const Json& reference : items(references)) {
        const TableName parent = parent_here(wire::table_name_from_json(reference["parent"]));
        const bool exists = std::ranges::any_of(items(existing), [&](const Json& one) {
            return one["columns"].strings() == reference["columns"].strings() &&
                   wire::table_name_from_json(one["parent"]) == parent;
        });
        if (!exists) {
            add_constraint(editor, fmt::format("foreign key {} of {}", name_of(reference), pg::quoted(table)),
                           reference, [=] { return reference_statement(table, parent, reference); });
        }
    }
}

} // namespace peersync::receive
