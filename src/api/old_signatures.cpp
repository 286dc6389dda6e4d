// The event trigger that runs before GRANT and REVOKE. An older release's dump, or a script written for it,
// names our functions by the arguments that they had then. This points such a name at the function that has
// since gained more, or takes more types for some.
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"
#include "store/site/own_tables.hpp"

extern "C" {
#include <commands/event_trigger.h>
#include <commands/extension.h>
#include <nodes/makefuncs.h>
#include <parser/parse_func.h>
#include <parser/parse_type.h>
}

namespace peersync::api {
namespace {

void complete_signature(ObjectWithArgs& function) {
    const std::string name = pg::from_server(strVal(llast(function.objname)));
    if ((!name.starts_with("sync_") && name != "pseudonym") || function.args_unspecified ||
        pg::call(LookupFuncWithArgs, OBJECT_FUNCTION, &function, true) != InvalidOid) {
        return;
    }
    std::vector<Oid> given;
    for (const TypeName* type : pg::pointers_in<TypeName>(function.objargs)) {
        given.push_back(pg::call(LookupTypeNameOid, nullptr, type, true));
    }
    const pg::Rows successors =
        store::owner_query("SELECT * FROM peersync.successors_of($1, $2)", name, given);
    if (successors.size() == 1) {
        function.objargs = function.objfuncargs = NIL;
        for (const Oid type : successors.front().get<std::vector<Oid>>()) {
            function.objargs =
                pg::call([&] { return lappend(function.objargs, makeTypeNameFromOid(type, -1)); });
        }
    }
}

} // namespace
} // namespace peersync::api

extern "C" {

PG_FUNCTION_INFO_V1(peersync_accept_old_signatures);
Datum peersync_accept_old_signatures(PG_FUNCTION_ARGS) {
    return peersync::pg::boundary([&] {
        Node* statement = CALLED_AS_EVENT_TRIGGER(fcinfo)
                              ? reinterpret_cast<EventTriggerData*>(fcinfo->context)->parsetree
                              : nullptr;
        const auto* grant =
            statement != nullptr && IsA(statement, GrantStmt) ? castNode(GrantStmt, statement) : nullptr;
        if (grant != nullptr && !creating_extension && grant->objtype == OBJECT_FUNCTION &&
            grant->targtype == ACL_TARGET_OBJECT) {
            for (ObjectWithArgs* function : peersync::pg::pointers_in<ObjectWithArgs>(grant->objects)) {
                peersync::api::complete_signature(*function);
            }
        }
        return Datum{};
    });
}
}
