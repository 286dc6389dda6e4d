// The extension's trigger and its event trigger.
#include "pg/guard.hpp"
#include "pg/identity.hpp"
#include "send/offer.hpp"
#include "store/pins.hpp"

extern "C" {
#include <commands/event_trigger.h>
#include <nodes/parsenodes.h>
}

namespace peersync::api {
namespace {

/// Whether a table could come out of the statement with another name, or with fewer ancestors.
bool can_uncover_a_table(const Node* statement) {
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

void pin_hidden_tables() {
    std::optional<policy::Catalog> catalog;
    for (const store::Connection& connection : store::connections_that_hide()) {
        if (!catalog) {
            catalog = send::Offer{connection}.catalog();
        }
        store::update_pins(connection, *catalog);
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
        if (CALLED_AS_EVENT_TRIGGER(fcinfo) &&
            peersync::api::can_uncover_a_table(
                reinterpret_cast<EventTriggerData*>(fcinfo->context)->parsetree)) {
            peersync::api::pin_hidden_tables();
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
