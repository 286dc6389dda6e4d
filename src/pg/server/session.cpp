#include "pg/server/session.hpp"

#include "pg/core/encoding.hpp"

extern "C" {
#include <utils/guc.h>
}

namespace peersync::pg {

SessionOf::SessionOf(Oid role) {
    call(SetSessionAuthorization, role, call(superuser_arg, role));
    // With this flag the server refuses SET ROLE and RESET SESSION AUTHORIZATION.
    SetUserIdAndSecContext(role, SECURITY_LOCAL_USERID_CHANGE);
}

SessionOf::~SessionOf() {
    SetUserIdAndSecContext(previous_role_, 0);
    restore(SetSessionAuthorization, previous_role_, true);
}

wire::Json session_settings() {
    wire::Json settings = wire::Json::object();
    for (const char* name : {"search_path", "TimeZone", "DateStyle", "IntervalStyle", "lc_monetary",
                             "work_mem", "maintenance_work_mem", "peersync.actor", "peersync.write_path"}) {
        settings.set(name, from_server(call(GetConfigOption, name, false, false)));
    }
    return settings;
}

void adopt_settings(const wire::Json& settings) {
    for (const auto& [name, value] : settings.members()) {
        call(SetConfigOption, to_server(name), to_server(value.string()), PGC_USERSET, PGC_S_SESSION);
    }
}

} // namespace peersync::pg
