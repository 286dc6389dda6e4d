#include "receive/schema/create_columns.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/sql/query.hpp"
#include "receive/schema/create_types.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

extern "C" {
#include <commands/defrem.h>
}

namespace peersync::receive {
namespace {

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

/// True if it had to be created.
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
