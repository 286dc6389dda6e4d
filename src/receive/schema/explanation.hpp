// When a pull fails because the schemas differ, this unit says so in the error, in place of blaming a row.
#pragma once

#include "base/error.hpp"
#include "receive/schema/diff/change.hpp"

namespace peersync::receive {

/// Whether a difference between the schemas could have caused the error.
bool may_be_of_schema(const Error& error);

/// What the pull that failed has tried by itself.
struct Attempted {
    /// A pull without create_missing has none.
    std::optional<AlterSchema> level;
    std::vector<std::string> left_out;
};

/// Adds the differences that the error's own words point to, and makes the hint say how to mend them.
void explain_by(const std::vector<SchemaChange>& changes, const std::string& sender,
                const Attempted& attempted, Error& error);

} // namespace peersync::receive
