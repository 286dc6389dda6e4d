#pragma once

#include <string>

namespace peersync::pg {

enum class Level { debug, log, notice, warning };

/// A message for the client or the server log. The texts are never read as formats.
void report(Level level, const std::string& message, const std::string& detail = {},
            const std::string& hint = {});

} // namespace peersync::pg
