#include "receive/schema/schema_editor.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/report.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/parser.hpp"
#include "pg/sql/query.hpp"
#include "tables/schema/columns.hpp"
#include "tables/schema/row_label.hpp"

extern "C" {
#include <catalog/namespace.h>
}

namespace peersync::receive {
namespace {

/// Runs the step and returns its error message, if any. A cancel, a lock timeout or a full disk is not the
/// step's fault, and is thrown.
std::optional<std::string> fault_of(const SchemaEditor::Step& step) {
    try {
        pg::in_subtransaction(step);
        return std::nullopt;
    } catch (const Error& error) {
        const std::string kind = error.sqlstate.substr(0, 2);
        if (!tables::is_fault_of_row(error) && kind != "42" && kind != "3F" && kind != "0A" && kind != "08" &&
            error.sqlstate != "55000") {
            throw;
        }
        return error.message;
    }
}

} // namespace

SchemaEditor::Session::Session() {
    settings_.restrict_search_path();
    settings_.set("standard_conforming_strings", "on");
}

void SchemaEditor::run(const std::string& statement) {
    pg::parse_statement(pg::to_server(statement));
    pg::query(statement);
}

void SchemaEditor::ensure_schema(const std::string& schema) {
    if (schema.starts_with("pg_") || schema == "information_schema" || schema == "peersync") {
        throw Error{Reason::unsupported_target, "nothing is created in schema \"{}\"", printable(schema)}
            .with_hint("Name another schema with the argument target.");
    }
    if (pg::call(get_namespace_oid, pg::to_server(schema), true) == InvalidOid) {
        run("CREATE SCHEMA " + pg::quoted(schema));
    }
}

void SchemaEditor::ensure_further_schema(const std::string& schema) {
    // Such a schema comes first in that role's default search path.
    if (pg::query_value<bool>("SELECT EXISTS (SELECT FROM pg_roles WHERE rolname = $1) "
                              "AND NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1)",
                              schema)) {
        throw Error{Reason::unsupported_target, "schema \"{}\" is missing, and a role has that name",
                    printable(schema)}
            .with_hint("Objects in it would hide others from that role. Create it yourself if you want it.");
    }
    ensure_schema(schema);
}

pg::ActingAs SchemaEditor::as_owner_of(const policy::TableName& table) {
    const Oid id = pg::table_with_name(table);
    const Oid owner = pg::owner_of(id);
    const bool is_lesser = pg::outranks(GetUserId(), owner);
    return {is_lesser ? owner : GetUserId(), is_lesser ? pg::Confinement::restricted : pg::Confinement::none};
}

bool SchemaEditor::attempt(const std::string& what, const Step& step) {
    const std::optional<std::string> fault = fault_of(step);
    if (fault) {
        leave_out(what, *fault);
    }
    return !fault;
}

void SchemaEditor::attempt_until_loaded(const std::string& what, Step step) {
    if (fault_of(step)) {
        attempt_when_loaded(what, std::move(step));
    }
}

void SchemaEditor::attempt_when_loaded(const std::string& what, Step step) {
    waiting_.emplace_back(what, std::move(step));
}

void SchemaEditor::leave_out(const std::string& what, std::string_view why) {
    left_out_.push_back(printable(fmt::format("{}: {}", what, why)));
}

void SchemaEditor::finish() {
    const Session session;
    for (const auto& [what, step] : std::exchange(waiting_, {})) {
        attempt(what, step);
    }
    if (!left_out_.empty()) {
        pg::report(pg::Level::notice, "create_missing left out:\n  " + joined(left_out_, "\n  "));
    }
}

PeerSqlScope SchemaEditor::scope_of(const policy::TableName& table) const {
    std::map<std::string, Oid> columns;
    for (const tables::Column& column :
         tables::columns_of(pg::OpenRelation{pg::table_with_name(table), AccessShareLock})) {
        columns.emplace(column.name, column.type.type);
    }
    return scope(std::move(columns));
}

std::vector<wire::Json> items(const wire::Json& array) {
    return array.is_null() ? std::vector<wire::Json>{} : array.elements();
}

std::string name_sql(const wire::Json& named) {
    return pg::quoted(wire::table_name_from_json(named));
}

std::string collation_sql(const wire::Json& collation) {
    return collation.is_null() ? "" : " COLLATE " + name_sql(collation);
}

std::string type_sql(const std::string& type) {
    const pg::ColumnType local = checked_type(type);
    return pg::type_name(local.type, local.modifier);
}

} // namespace peersync::receive
