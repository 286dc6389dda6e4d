// The trigger that keeps everyone but superusers and the extension's owner from writing to its tables.
#include "pg/catalog/role_scope.hpp"
#include "pg/core/guard.hpp"

namespace peersync::api {
namespace {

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

PG_FUNCTION_INFO_V1(peersync_refuse_direct_write);
Datum peersync_refuse_direct_write(FunctionCallInfo /*unused*/) {
    return peersync::pg::boundary([] {
        peersync::api::require_owner();
        return Datum{};
    });
}
}
