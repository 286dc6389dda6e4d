// This step creates a wanted object in its simplest form. What ALTER can add is left to alteration.hpp, so
// that a new object and an old one reach the sender's state by the same code.
#pragma once

#include "receive/schema/diff/comparison.hpp"

namespace peersync::receive {

/// Adds the change that creates the object, unless it comes with another, as a column does with its table.
/// Returns the object as it then is.
Object create(Comparison& comparison, const Object& wanted);

/// Adds what follows `AS IDENTITY` for a column.
void add_identity_options(DdlStatement& statement, const Comparison& comparison, const Object& column);
/// Returns the options of CREATE SEQUENCE, but for the type.
std::string sequence_options(const Object& sequence);
/// Returns the statement that creates a function or a view, or replaces one of the same signature.
DdlStatement definition_of_code(const Comparison& comparison, const Object& wanted);

} // namespace peersync::receive
