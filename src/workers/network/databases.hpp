#pragma once

#include "workers/ipc/message.hpp"

namespace peersync::workers {

struct Database {
    DatabaseId id;
    std::string name;
    /// A session in a template would hold up CREATE DATABASE, so peers are not served from one.
    bool is_template;
};

/// Those of the cluster that take connections. For the network worker, which is connected to none.
std::vector<Database> list_databases();

/// Makes DROP DATABASE end our workers there instead of waiting for them. Called once, while libraries are
/// preloaded.
void watch_for_dropped_databases();

} // namespace peersync::workers
