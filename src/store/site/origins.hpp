// An origin says which of a sender's objects an object here stands for. That is how a rename is told from a
// drop, and what came from a connection from what is this database's own.
#pragma once

#include "pg/core/postgres.hpp"
#include "policy/table_name.hpp"

#include <map>
#include <set>

namespace peersync::store {

struct Origin {
    /// The object's name here. An object that has since been given another is no longer the connection's.
    std::string name;
    std::string epoch;
    std::string source_id;
    policy::TableName source_name;
    /// All that the object holds came from the connection, so it may be dropped when the sender drops it.
    bool is_copy = false;
    /// A digest of the object's SQL on both sites, if they are known to mean the same although they differ.
    std::string settled = {};

    bool operator==(const Origin&) const = default;
};

/// Origins by the id of the object here.
using Origins = std::map<std::string, Origin>;

/// Large objects are many and have no place in a schema, so their origins are read apart.
enum class OriginsOf { schema_objects, large_objects };

Origins origins_of(std::int64_t connection_id, OriginsOf what);

/// Returns the ids of the objects that stand for something of another connection's too.
std::set<std::string> shared_with_others(std::int64_t connection_id);

/// Stores the origins that differ from `before`, and forgets those that `now` lacks.
void save_origins(std::int64_t connection_id, const Origins& before, const Origins& now);

} // namespace peersync::store
