// This unit picks from a database's objects those that a pull is told of: its tables, what it asks for
// besides, and all that these need. No object in the result refers to one that is not in it.
#pragma once

#include "wire/stream/schema_objects.hpp"

#include <functional>
#include <set>

namespace peersync::tables {

struct ChoiceRules {
    /// Whether an object that is no table and no part of another is wanted although no table needs it.
    std::function<bool(const wire::SchemaObject&)> is_wanted;
    /// A function's body is only text, so whatever it names is taken to be needed.
    bool follows_calls = false;
    /// An object with such an id is never chosen.
    std::function<bool(const std::string&)> is_secret = [](const std::string& /*id*/) { return false; };
    /// These objects can be chosen, but bring no others with them.
    std::set<std::string> withheld = {};
    /// Takes from a chosen object what the peer must not see.
    std::function<void(wire::SchemaObject&)> censor = [](wire::SchemaObject& /*object*/) {};
};

/// The chosen objects keep their order.
std::vector<wire::SchemaObject> choose_objects(std::vector<wire::SchemaObject> objects,
                                               const ChoiceRules& rules);

/// Returns the schema by which a pull's patterns cover an object. That of a schema is itself.
const std::string& home_of(const wire::SchemaObject& object);

} // namespace peersync::tables
