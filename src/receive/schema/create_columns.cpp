#include "receive/schema/create_columns.hpp"

#include "base/keyword.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/sql/query.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

extern "C" {
#include <commands/defrem.h>
}

namespace peersync::receive {
namespace {

enum class TypeKind { enumeration, domain, composite };

constexpr auto keywords(TypeKind /*unused*/) {
    return std::array{"enum", "domain", "composite"};
}

/// Returns ` COLLATE name` if this server has the collation. Otherwise the notice says that `what` lacks it.
std::string collation_if_known(SchemaEditor& editor, const std::string& what, const wire::Json& collation) {
    if (collation.is_null() ||
        pg::query_value<bool>("SELECT to_regcollation($1) IS NOT NULL", name_sql(collation))) {
        return collation_sql(collation);
    }
    editor.leave_out("collation of " + what, name_sql(collation) + " does not exist here");
    return {};
}

void create_enum(const std::string& name, const wire::Json& type) {
    std::vector<std::string> labels;
    for (const std::string& label : type["labels"].strings()) {
        labels.push_back(pg::quoted_literal(label));
    }
    SchemaEditor::run(fmt::format("CREATE TYPE {} AS ENUM ({})", name, joined(labels)));
}

void create_composite(SchemaEditor& editor, const std::string& name, const wire::Json& type) {
    std::vector<std::string> fields;
    for (const wire::Json& field : items(type["fields"])) {
        fields.push_back(fmt::format("{} {}{}", pg::quoted(wire::identifier_from_json(field["name"])),
                                     type_sql(field["type"].string()),
                                     collation_if_known(editor, "type " + name, field["collation"])));
    }
    SchemaEditor::run(fmt::format("CREATE TYPE {} AS ({})", name, joined(fields)));
}

void add_domain_check(SchemaEditor& editor, const std::string& name, Oid base, const wire::Json& check) {
    const std::string constraint = pg::quoted(wire::identifier_from_json(check["name"]));
    const bool is_valid = check["valid"].flag();
    const auto add = [=, &editor] {
        SchemaEditor::run(
            fmt::format("ALTER DOMAIN {} ADD CONSTRAINT {} CHECK {}{}", name, constraint,
                        checked_expression(check["expression"].string(), editor.scope({{"value", base}})),
                        is_valid ? "" : " NOT VALID"));
    };
    const std::string what = fmt::format("check {} of domain {}", constraint, name);
    if (is_valid) {
        editor.attempt(what, add);
    } else {
        editor.attempt_when_loaded(what, add);
    }
}

void create_domain(SchemaEditor& editor, const std::string& name, const wire::Json& type) {
    const Oid base = checked_type(type["type"].string()).type;
    SchemaEditor::run(fmt::format("CREATE DOMAIN {} AS {}{}{}", name, type_sql(type["type"].string()),
                                  collation_if_known(editor, "domain " + name, type["collation"]),
                                  type["not_null"].flag() ? " NOT NULL" : ""));
    editor.trust(checked_type(name).type);
    if (const std::optional<std::string> expression = type["default"].optional_string()) {
        editor.attempt("default of domain " + name, [&] {
            SchemaEditor::run(fmt::format("ALTER DOMAIN {} SET DEFAULT {}", name,
                                          checked_expression(*expression, editor.scope(), base)));
        });
    }
    for (const wire::Json& check : items(type["checks"])) {
        add_domain_check(editor, name, base, check);
    }
}

/// Creates those of a definition's enums, domains and composite types that are missing.
void create_types(SchemaEditor& editor, const wire::Json& types) {
    for (const wire::Json& type : items(types)) {
        const std::string name = name_sql(type);
        if (pg::query_value<bool>("SELECT to_regtype($1) IS NOT NULL", name)) {
            continue;
        }
        SchemaEditor::ensure_further_schema(type["schema"].string());
        switch (parse_keyword<TypeKind>(type["kind"].string(), "kind of type")) {
        case TypeKind::enumeration: create_enum(name, type); break;
        case TypeKind::domain: create_domain(editor, name, type); break;
        case TypeKind::composite: create_composite(editor, name, type); break;
        }
    }
}

std::string sequence_options(const wire::Json& sequence) {
    return fmt::format("INCREMENT {} MINVALUE {} MAXVALUE {} START {}{}", sequence["increment"].integer(),
                       sequence["min"].integer(), sequence["max"].integer(), sequence["start"].integer(),
                       sequence["cycle"].flag() ? " CYCLE" : "");
}

/// A peer must not get to move a sequence that other tables draw from.
bool is_unused_sequence(Oid sequence) {
    return pg::query_value<bool>(
        "SELECT EXISTS (SELECT FROM pg_sequence WHERE seqrelid = $1) AND NOT EXISTS ("
        "SELECT FROM pg_depend WHERE refobjid = $1 AND refclassid = 'pg_class'::regclass "
        "OR objid = $1 AND classid = 'pg_class'::regclass AND deptype <> 'n')",
        sequence);
}

} // namespace

ColumnMaker::ColumnMaker(SchemaEditor& editor, const ChosenTable& table, PeerSqlScope existing)
    : editor_{editor}, table_{table}, scope_{std::move(existing)} {
    std::ranges::copy_if(table.source.columns, std::back_inserter(columns_),
                         [&](const wire::ColumnDescription& column) {
                             return std::ranges::count(table.omitted_columns, column.name) == 0 &&
                                    !scope_.columns.contains(column.name);
                         });
    if (!columns_.empty()) {
        create_types(editor, table.source.definition["types"]);
    }
    for (wire::ColumnDescription& column : columns_) {
        if (wire::phoenix::is_unnamed(column.type)) {
            column.type = column.type.ends_with("[]") ? "text[]" : "text";
            editor.leave_out(fmt::format("type of {}.{}", pg::quoted(table.target), pg::quoted(column.name)),
                             "the sender does not name it, so it is " + column.type);
        }
        scope_.columns.emplace(column.name, checked_type(column.type).type);
    }
}

std::string ColumnMaker::clause(const wire::ColumnDescription& column) {
    const wire::Json all = table_.source.definition["columns"];
    const wire::Json details =
        all.is_null() || all[column.name].is_null() ? wire::Json::object() : all[column.name];
    const std::string what = fmt::format("{}.{}", pg::quoted(table_.target), pg::quoted(column.name));
    const std::string start = fmt::format("{} {}{}", pg::quoted(column.name), type_sql(column.type),
                                          collation_if_known(editor_, what, details["collation"]));
    std::string value;
    editor_.attempt((details["generated"].is_null() ? "default of " : "generation of ") + what,
                    [&] { value = value_clause(column, details); });
    return start + value;
}

std::string ColumnMaker::value_clause(const wire::ColumnDescription& column, const wire::Json& details) {
    const Oid type = checked_type(column.type).type;
    const std::vector<wire::Json> sequences = items(details["sequences"]);
    // A masked column holds what arrives, not what its expression would make of other masks.
    if (const auto expression = details["generated"].optional_string(); expression && !column.is_masked) {
        return fmt::format(" GENERATED ALWAYS AS {} STORED", checked_expression(*expression, scope_, type));
    }
    if (const auto identity = details["identity"].optional_string()) {
        return fmt::format(" GENERATED {} AS IDENTITY{}", identity == "always" ? "ALWAYS" : "BY DEFAULT",
                           sequences.empty() ? "" : " (" + sequence_options(sequences.front()) + ')');
    }
    if (details["is_serial"].flag() && sequences.size() == 1) {
        return serial_default(column, sequences.front());
    }
    for (const wire::Json& sequence : sequences) {
        if (provide_sequence(wire::table_name_from_json(sequence), sequence)) {
            editor_.leave_out("position of sequence " + name_sql(sequence), "it starts anew");
        }
    }
    return column.default_expression
               ? " DEFAULT " + checked_expression(*column.default_expression, editor_.scope(), type)
               : "";
}

std::string ColumnMaker::serial_default(const wire::ColumnDescription& column, const wire::Json& sequence) {
    policy::TableName name = wire::table_name_from_json(sequence);
    if (table_.target != table_.source.name) {
        name.schema = table_.target.schema;
    }
    if (table_.target.name != table_.source.name.name) {
        name.name = pg::from_server(
            pg::call(makeObjectName, pg::to_server(table_.target.name), pg::to_server(column.name), "seq"));
    }
    if (provide_sequence(name, sequence) && name.schema == table_.target.schema) {
        adoptions_.push_back(fmt::format("ALTER SEQUENCE {} OWNED BY {}.{}", pg::quoted(name),
                                         pg::quoted(table_.target), pg::quoted(column.name)));
    }
    return " DEFAULT " +
           checked_expression(fmt::format("nextval({}::regclass)", pg::quoted_literal(pg::quoted(name))),
                              editor_.scope());
}

/// Creates the sequence if it is missing, and returns whether it did.
bool ColumnMaker::provide_sequence(const policy::TableName& name, const wire::Json& sequence) {
    SchemaEditor::ensure_further_schema(name.schema);
    const bool is_missing = pg::table_with_name(name) == InvalidOid;
    if (is_missing) {
        SchemaEditor::run(fmt::format("CREATE SEQUENCE {} AS {} {}", pg::quoted(name),
                                      type_sql(sequence["type"].string()), sequence_options(sequence)));
    }
    if (const Oid id = pg::table_with_name(name); is_unused_sequence(id)) {
        editor_.trust(id);
    }
    return is_missing;
}

void ColumnMaker::adopt_sequences() {
    for (const std::string& statement : std::exchange(adoptions_, {})) {
        editor_.attempt("ownership of a sequence of " + pg::quoted(table_.target),
                        [&] { SchemaEditor::run(statement); });
    }
}

} // namespace peersync::receive
