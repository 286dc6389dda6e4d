// The extension's trigger and its event trigger.
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"
#include "send/offer/offer.hpp"
#include "store/site/rule_bindings.hpp"

extern "C" {
#include <catalog/namespace.h>
#include <commands/event_trigger.h>
#include <nodes/parsenodes.h>
}

namespace peersync::api {
namespace {

/// Whether the statement could give a table or a column another name, or a table fewer ancestors.
bool can_uncover(const Node* statement) {
    if (IsA(statement, RenameStmt) || IsA(statement, AlterObjectSchemaStmt)) {
        return true;
    }
    const List* commands =
        IsA(statement, AlterTableStmt) ? reinterpret_cast<const AlterTableStmt*>(statement)->cmds : NIL;
    for (int i = 0; i < list_length(commands); ++i) {
        const AlterTableType kind = list_nth_node(AlterTableCmd, commands, i)->subtype;
        if (kind == AT_DetachPartition || kind == AT_DropInherit) {
            return true;
        }
    }
    return false;
}

Oid table_meant(const RangeVar* name) {
    return name == nullptr ? InvalidOid : pg::call([&] { return RangeVarGetRelid(name, NoLock, true); });
}

/// With the names that tables will have once the statement has run.
policy::Catalog catalog_after(const Node* statement, policy::Catalog catalog) {
    const auto change = [&](const RangeVar* table, std::string policy::TableName::*part, const char* name) {
        if (const auto found = catalog.find(table_meant(table)); found != catalog.end()) {
            found->second.name.*part = pg::from_server(name);
        }
    };
    if (IsA(statement, AlterObjectSchemaStmt)) {
        const auto* move = reinterpret_cast<const AlterObjectSchemaStmt*>(statement);
        change(move->relation, &policy::TableName::schema, move->newschema);
    } else if (IsA(statement, RenameStmt)) {
        const auto* rename = reinterpret_cast<const RenameStmt*>(statement);
        if (rename->subname == nullptr) {
            change(rename->relation, &policy::TableName::name, rename->newname);
        } else if (rename->renameType == OBJECT_SCHEMA) {
            const std::string old_name = pg::from_server(rename->subname);
            for (auto& [id, table] : catalog) {
                if (table.name.schema == old_name) {
                    table.name.schema = pg::from_server(rename->newname);
                }
            }
        }
    }
    return catalog;
}

std::optional<store::ColumnRename> column_rename_in(const Node* statement) {
    const auto* rename =
        IsA(statement, RenameStmt) ? reinterpret_cast<const RenameStmt*>(statement) : nullptr;
    if (rename == nullptr ||
        (rename->renameType != OBJECT_COLUMN && rename->renameType != OBJECT_ATTRIBUTE)) {
        return std::nullopt;
    }
    return store::ColumnRename{.relation = table_meant(rename->relation),
                               .from = pg::from_server(rename->subname),
                               .to = pg::from_server(rename->newname)};
}

void bind_what_is_hidden(const Node* statement) {
    const std::vector<store::Connection> connections = store::connections_that_hide();
    if (connections.empty()) {
        return;
    }
    const send::Offer any_offer{connections.front()};
    const std::optional<store::ColumnRename> rename = column_rename_in(statement);
    const policy::Catalog after = catalog_after(statement, any_offer.catalog());
    for (const store::Connection& connection : connections) {
        store::update_bindings(connection, any_offer.catalog());
        if (rename) {
            store::bind_column(connection, any_offer.catalog(), *rename);
        } else {
            store::bind_uncovered_columns(connection, any_offer.catalog(), after);
        }
    }
}

void require_owner() {
    if (!pg::call(superuser) && GetUserId() != pg::installed_extension().value().owner) {
        throw Error{Reason::permission_denied, "permission denied to write to the tables of pg_peersync"}
            .with_hint("Use the sync_* functions.");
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
            peersync::api::bind_what_is_hidden(statement);
        }
        return Datum{};
    });
}

PG_FUNCTION_INFO_V1(peersync_refuse_direct_write);
Datum peersync_refuse_direct_write(FunctionCallInfo /*unused*/) {
    return peersync::pg::boundary([] {
        peersync::api::require_owner();
        return Datum{};
    });
}
}
