// These functions work on SQL as PostgreSQL prints it, where every name that is not built in has its schema.
// They go by tokens alone, and vouch for nothing: a peer's SQL is checked after they have changed it.
#pragma once

#include "receive/schema/diff/schema.hpp"

namespace peersync::receive {

/// The names to replace in SQL.
struct Renaming {
    /// Changes the names in all the SQL of an object.
    void apply_to(Object& object) const;
    [[nodiscard]] bool empty() const { return objects.empty() && schemas.empty() && columns.empty(); }

    std::map<policy::TableName, policy::TableName> objects;
    /// This applies to the objects that have no entry of their own.
    std::map<std::string, std::string> schemas;
    /// The columns of each table, by its id. They are replaced in the SQL of that table and its parts.
    std::map<std::string, std::map<std::string, std::string>> columns;
};

/// Evens out the commonest way in which PostgreSQL prints an expression otherwise after reading it back: a
/// cast of an array of constants becomes a cast of each.
std::string evened_out(const std::string& sql);

/// Spells that cast so that PostgreSQL prints it as it was.
std::string for_reading_back(const std::string& sql);

/// Whether every value of one type is exactly a value of the other.
bool is_widening(const std::string& from, const std::string& to);

/// Returns the type without a length or a precision, since a cast to those would cut or round in silence.
std::string without_modifier(const std::string& type);

} // namespace peersync::receive
