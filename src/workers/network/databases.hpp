// This unit tells the network worker which databases exist and when one is being dropped. It reads only
// pg_database, since the network worker is connected to no database.
#pragma once

#include "workers/ipc/message.hpp"

namespace peersync::workers {

struct Database {
    DatabaseId id;
    std::string name;
    /// A session in a template would hold up CREATE DATABASE, so peers are not served from one.
    bool is_template;
};

/// Returns the cluster's databases that accept connections.
std::vector<Database> list_databases();

/// Makes DROP DATABASE end the extension's workers in that database instead of waiting for them. Call this
/// once, while libraries are preloaded.
void watch_for_dropped_databases();

} // namespace peersync::workers
