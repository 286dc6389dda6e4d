#include "receive/schema/schema_editor.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/parser.hpp"
#include "store/site/own_tables.hpp"
#include "tables/schema/catalog_objects.hpp"

#include <algorithm>

extern "C" {
#include <catalog/namespace.h>
#include <catalog/pg_class.h>
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

bool has_users_event_triggers() {
    return store::owner_value<bool>(
        "SELECT EXISTS (SELECT FROM pg_event_trigger WHERE evtenabled <> 'D' AND oid NOT IN ("
        "SELECT objid FROM pg_depend WHERE classid = 'pg_event_trigger'::regclass AND deptype = 'e'))");
}

/// Altering a table or a domain can run the code of its owner, which must not gain the rights of a greater
/// caller.
Oid role_for(const SchemaChange& change) {
    // A table has the owner of its row type.
    const auto owner = change.runs_code_of
                           ? store::owner_value<std::optional<Oid>>(
                                 "SELECT min(typowner) FROM pg_type WHERE oid = to_regtype($1)",
                                 pg::quoted(*change.runs_code_of))
                           : std::nullopt;
    return owner && pg::outranks(GetUserId(), *owner) ? *owner : GetUserId();
}

} // namespace

EditingSession::EditingSession() {
    // An event trigger may name its tables without a schema.
    if (has_users_event_triggers()) {
        const std::string callers_path = pg::from_server(namespace_search_path);
        settings_.set("search_path",
                      "pg_catalog" + (trimmed(callers_path).empty() ? "" : ", " + callers_path));
    } else {
        settings_.restrict_search_path();
    }
    settings_.set("standard_conforming_strings", "on");
    // As in a dump, a function's body may name what is created later.
    settings_.set("check_function_bodies", "off");
    settings_.set("client_min_messages", "warning");
}

std::optional<Error> fault_of(const std::function<void()>& step) {
    try {
        pg::in_subtransaction(step);
        return std::nullopt;
    } catch (const Error& error) {
        if (std::ranges::any_of(std::array{"25", "40", "53", "55P03", "57", "58030"},
                                [&](const char* prefix) { return error.sqlstate.starts_with(prefix); })) {
            throw;
        }
        return error;
    }
}

std::optional<Error> SchemaEditor::make(const SchemaChange& change) {
    std::optional<Error> first_fault;
    for (const std::vector<DdlStatement>& way : change.ways) {
        std::map<std::string, std::string> left_out;
        const std::optional<Error> fault = fault_of([&] { take_way(way, change, left_out); });
        if (!fault) {
            pieces_left_out_.merge(left_out);
            return std::nullopt;
        }
        first_fault = first_fault ? first_fault : fault;
    }
    return first_fault;
}

bool SchemaEditor::make_at_once(std::span<const SchemaChange* const> changes) {
    std::map<std::string, std::string> left_out;
    const std::optional<Error> fault = fault_of([&] {
        for (const SchemaChange* change : changes) {
            if (!change->ways.empty()) {
                take_way(change->ways.front(), *change, left_out);
            }
        }
    });
    if (!fault) {
        pieces_left_out_.merge(left_out);
    }
    return !fault;
}

void SchemaEditor::take_way(const std::vector<DdlStatement>& way, const SchemaChange& change,
                            std::map<std::string, std::string>& left_out) const {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const Oid role = role_for(change);
    const pg::ActingAs owner{role, role == GetUserId() ? pg::Confinement::none : pg::Confinement::restricted};
    std::ranges::for_each(way, [&](const DdlStatement& statement) { run(statement, change, left_out); });
}

void SchemaEditor::run(const DdlStatement& statement, const SchemaChange& change,
                       std::map<std::string, std::string>& left_out) const {
    const PeerSqlScope scope = scope_of(change);
    std::string sql;
    for (const Piece& piece : statement.pieces) {
        if (piece.claim != Claim::none && !piece.if_left_out) {
            check_piece(piece, scope);
        } else if (piece.claim != Claim::none) {
            if (const std::optional<Error> fault = fault_of([&] { check_piece(piece, scope); })) {
                left_out.emplace(*piece.if_left_out, fault->message);
                continue;
            }
        }
        sql += piece.text;
    }
    left_out.erase("");
    if (!copies_code_) {
        pg::parse_statement(pg::to_server(sql));
    }
    pg::query(sql);
}

PeerSqlScope SchemaEditor::scope_of(const SchemaChange& change) const {
    const auto type_of_column = [&change](const std::string& name) {
        if (const auto found = change.new_columns.find(name); found != change.new_columns.end()) {
            return checked_type(found->second).type;
        }
        const Oid table = pg::table_with_name(change.whole);
        const AttrNumber number =
            table == InvalidOid ? AttrNumber{} : pg::call(get_attnum, table, pg::to_server(name));
        return number > 0 ? pg::call(get_atttype, table, number) : InvalidOid;
    };
    // A peer must not get to move a sequence that other tables draw from.
    const auto is_own_sequence = [this](Oid sequence) {
        const auto users = tables::tables_using(sequence);
        return users && (!users->empty() || is_own_(RelationRelationId, sequence)) &&
               std::ranges::all_of(*users, [&](Oid table) { return is_own_(RelationRelationId, table); });
    };
    return {type_of_column, is_own_sequence, [this](Oid domain) { return is_own_(TypeRelationId, domain); },
            copies_code_};
}

} // namespace peersync::receive
