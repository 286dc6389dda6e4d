#include "pg/catalog/version.hpp"

#include "pg/catalog/role_scope.hpp"

extern "C" {
#include <commands/extension.h>
}

namespace peersync::pg {
namespace {

constexpr std::string_view library_version = "0.2.0";

} // namespace

bool has_virtual_columns_and_temporal_keys() {
    return PG_VERSION_NUM >= 180000;
}

void require_matching_sql() {
    const std::optional<Extension> extension = installed_extension();
    // A chain of upgrade scripts passes through older versions.
    if (extension && extension->version != library_version && !creating_extension) {
        throw Error{Reason::sync_disabled, "the library of pg_peersync is version {}, but its SQL here is {}",
                    library_version, extension->version}
            .with_hint("Restart the server if it has not been since the upgrade, and run ALTER EXTENSION "
                       "pg_peersync UPDATE in this database.");
    }
}

} // namespace peersync::pg
