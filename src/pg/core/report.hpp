// report() sends a message below the level ERROR to the client or the server log. An error is never reported
// here: it is thrown, as guard.hpp explains.
#pragma once

#include "pg/core/guard.hpp"

#include <string>
#include <vector>

namespace peersync::pg {

enum class Level { debug, log, notice, warning };

/// The texts are taken literally, and never read as format strings.
void report(Level level, const std::string& message, const std::string& detail = {},
            const std::string& hint = {});

/// While this lives, warnings are also kept here, for a user who is no client of the server.
struct KeptWarnings : NonCopyable {
    KeptWarnings();
    ~KeptWarnings();

    std::vector<std::string> lines;
};

} // namespace peersync::pg
