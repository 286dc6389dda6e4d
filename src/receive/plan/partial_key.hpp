// This unit deals with a target whose key has columns that do not arrive, as a table that gathers branches
// does. Matching by the other columns alone would take one branch's row for another's.
#pragma once

#include "pg/catalog/relation.hpp"

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace peersync::receive {

struct PartialKey {
    std::vector<std::string> missing_columns;
    /// If this is false, the key is the target's own, and says nothing about the sender's rows.
    bool arrives_in_part = false;
    /// Only a trigger could fill one of the missing columns.
    bool lacks_default = false;
    /// The defaults of the missing columns, if each is a constant. They complete the key as set_columns
    /// would.
    std::map<std::string, std::string> constants = {};
};

/// Call this if no key of the table arrives whole. Returns nothing if it has no key.
std::optional<PartialKey> find_partial_key(const pg::OpenRelation& table,
                                           const std::vector<std::string>& sent);

} // namespace peersync::receive
