#include "pg/server/local_settings.hpp"

#include "pg/core/encoding.hpp"

extern "C" {
#include <utils/guc.h>
}

namespace peersync::pg {

LocalSettings::LocalSettings() : level_{NewGUCNestLevel()} {}

LocalSettings::~LocalSettings() {
    restore(AtEOXact_GUC, false, level_);
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): the change lasts as long as this object
void LocalSettings::set(const char* name, std::string_view value) const {
    call(set_config_option, name, to_server(value), PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, ERROR,
         false);
}

} // namespace peersync::pg
