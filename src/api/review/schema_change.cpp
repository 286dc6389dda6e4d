// The event trigger that runs before a migration's statement. It works out what the statement is about to do
// to users' tables, and binds every connection's rules across that change, in the migration's own
// transaction.
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "send/offer/offer.hpp"
#include "store/site/column_reviews.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/rule_inputs.hpp"

#include <algorithm>

extern "C" {
#include <catalog/namespace.h>
#include <commands/event_trigger.h>
#include <commands/extension.h>
#include <commands/tablecmds.h>
#include <nodes/parsenodes.h>
#include <utils/lsyscache.h>
}

namespace peersync::api {
namespace {

template <class Statement>
const Statement* statement_as(const Node* node, NodeTag tag) {
    return nodeTag(node) == tag ? reinterpret_cast<const Statement*>(node) : nullptr;
}

Oid table_meant(const RangeVar* name) {
    return name == nullptr ? InvalidOid : pg::call([&] { return RangeVarGetRelid(name, NoLock, true); });
}

bool drops_only_temporary_tables(const DropStmt& drop) {
    return drop.removeType == OBJECT_TABLE &&
           std::ranges::all_of(pg::pointers_in<List>(drop.objects), [](const List* name) {
               const Oid table = pg::call(RelnameGetRelid, strVal(llast(name)));
               return list_length(name) == 1
                          ? table != InvalidOid && pg::call(get_rel_persistence, table) == RELPERSISTENCE_TEMP
                          : std::string_view{strVal(linitial(name))} == "pg_temp";
           });
}

/// Whether the statement can change what a name means, or which ancestors a table has.
bool can_uncover(const Node* statement) {
    if (const auto* alter = statement_as<AlterTableStmt>(statement, T_AlterTableStmt)) {
        constexpr std::array kinds{AT_AttachPartition, AT_DetachPartition, AT_AddInherit,    AT_DropInherit,
                                   AT_AddColumn,       AT_DropColumn,      AT_DropExpression};
        return alter->objtype != OBJECT_INDEX &&
               std::ranges::any_of(pg::pointers_in<AlterTableCmd>(alter->cmds), [&](const auto* command) {
                   return std::ranges::count(kinds, command->subtype) > 0;
               });
    }
    if (const auto* drop = statement_as<DropStmt>(statement, T_DropStmt)) {
        return !drops_only_temporary_tables(*drop);
    }
    if (const auto* view = statement_as<ViewStmt>(statement, T_ViewStmt)) {
        return view->replace;
    }
    return IsA(statement, RenameStmt) || IsA(statement, AlterObjectSchemaStmt) ||
           IsA(statement, DropOwnedStmt);
}

void rename_in(policy::Catalog& catalog, const RangeVar* table, std::string policy::TableName::*part,
               const char* name) {
    if (const auto found = catalog.find(table_meant(table)); found != catalog.end()) {
        found->second.name.*part = pg::from_server(name);
    }
}

void rename_schema_in(policy::Catalog& catalog, const std::string& from, const std::string& to) {
    for (auto& [id, table] : catalog) {
        if (table.name.schema == from) {
            table.name.schema = to;
        }
    }
}

void attach_in(policy::Catalog& catalog, Oid child, Oid parent) {
    if (!catalog.contains(parent)) {
        return;
    }
    std::vector<Oid> lineage = catalog.at(parent).ancestors;
    lineage.push_back(parent);
    for (const Oid id : policy::with_descendants({child}, catalog)) {
        std::ranges::copy(lineage, std::back_inserter(catalog.at(id).ancestors));
    }
}

void add_ancestors_in(policy::Catalog& catalog, const AlterTableStmt& alter) {
    for (const AlterTableCmd* command : pg::pointers_in<AlterTableCmd>(alter.cmds)) {
        if (command->subtype == AT_AttachPartition) {
            attach_in(catalog, table_meant(reinterpret_cast<PartitionCmd*>(command->def)->name),
                      table_meant(alter.relation));
        } else if (command->subtype == AT_AddInherit) {
            attach_in(catalog, table_meant(alter.relation),
                      table_meant(reinterpret_cast<RangeVar*>(command->def)));
        }
    }
}

/// Takes the lock that a rename would take, after the same check of ownership. Another migration may be about
/// to commit the very name that this one changes, and its bindings have to be seen.
void wait_for_other_migrations(const Node* statement) {
    constexpr std::array kinds{OBJECT_TABLE,         OBJECT_VIEW,   OBJECT_MATVIEW,
                               OBJECT_FOREIGN_TABLE, OBJECT_COLUMN, OBJECT_ATTRIBUTE};
    if (const auto* rename = statement_as<RenameStmt>(statement, T_RenameStmt);
        rename != nullptr && std::ranges::count(kinds, rename->renameType) > 0) {
        pg::call(RangeVarGetRelidExtended, rename->relation, AccessExclusiveLock, RVR_MISSING_OK,
                 RangeVarCallbackOwnsRelation, nullptr);
    }
}

store::ColumnRename column_rename_of(const RenameStmt& rename, const policy::Catalog& catalog) {
    const Oid relation = table_meant(rename.relation);
    std::set<Oid> tables{relation};
    for (const pg::Row& typed :
         store::owner_query("SELECT typed.oid FROM pg_class AS typed JOIN pg_type ON pg_type.oid = reloftype"
                            " WHERE typrelid = $1",
                            relation)) {
        tables.insert(typed.get<Oid>());
    }
    return {.tables = policy::with_descendants(tables, catalog),
            .from = pg::from_server(rename.subname),
            .to = pg::from_server(rename.newname)};
}

bool renames_column(const Node* statement) {
    const auto* rename = statement_as<RenameStmt>(statement, T_RenameStmt);
    return rename != nullptr &&
           (rename->renameType == OBJECT_COLUMN || rename->renameType == OBJECT_ATTRIBUTE);
}

store::SchemaChange change_by(const Node* statement) {
    const policy::Catalog catalog = send::current_catalog();
    store::SchemaChange change{.before = catalog, .after = catalog, .column_rename = {}};
    if (const auto* move = statement_as<AlterObjectSchemaStmt>(statement, T_AlterObjectSchemaStmt)) {
        rename_in(change.after, move->relation, &policy::TableName::schema, move->newschema);
    } else if (const auto* alter = statement_as<AlterTableStmt>(statement, T_AlterTableStmt)) {
        add_ancestors_in(change.after, *alter);
    } else if (const auto* rename = statement_as<RenameStmt>(statement, T_RenameStmt)) {
        if (renames_column(statement)) {
            change.column_rename = column_rename_of(*rename, catalog);
        } else if (rename->renameType == OBJECT_SCHEMA) {
            rename_schema_in(change.after, pg::from_server(rename->subname),
                             pg::from_server(rename->newname));
        } else if (rename->subname == nullptr) {
            rename_in(change.after, rename->relation, &policy::TableName::name, rename->newname);
        }
    }
    return change;
}

void bind_rules_before(const Node* statement) {
    // Half-way through one of the extension's own scripts, its tables belong to no version.
    if (creating_extension && CurrentExtensionObject == pg::installed_extension().value().id) {
        return;
    }
    if (store::can_bind_names()) {
        for (const store::Connection& connection : send::BypassCheck::connections_with_unknown_lists()) {
            send::Offer{connection}.bypasses().accept_listed_names(false);
        }
    }
    const std::vector<store::Connection> connections = store::connections_that_hide();
    const bool moves_review = renames_column(statement) && store::can_bind_names() && store::has_reviews();
    if (connections.empty() && !moves_review) {
        return;
    }
    wait_for_other_migrations(statement);
    const store::SchemaChange change = change_by(statement);
    if (moves_review) {
        store::follow_rename_in_reviews(change.column_rename.value());
    }
    for (const store::Connection& connection : connections) {
        store::note_rule_inputs_across(connection, change);
        store::bind_rules_across(connection, change);
    }
}

} // namespace
} // namespace peersync::api

// A trigger's result is never the SQL NULL that PEERSYNC_FUNCTION would give.
extern "C" {

PG_FUNCTION_INFO_V1(peersync_pin_before_rename);
Datum peersync_pin_before_rename(PG_FUNCTION_ARGS) {
    return peersync::pg::boundary([&] {
        const Node* statement = CALLED_AS_EVENT_TRIGGER(fcinfo)
                                    ? reinterpret_cast<EventTriggerData*>(fcinfo->context)->parsetree
                                    : nullptr;
        if (statement != nullptr && peersync::api::can_uncover(statement)) {
            peersync::api::bind_rules_before(statement);
        }
        return Datum{};
    });
}
}
