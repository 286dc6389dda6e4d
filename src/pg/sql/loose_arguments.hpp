// This unit lets a list or JSON argument take whichever form a caller has. Such an argument is declared as
// "any", and stands for the type of its default, or for jsonb if it has none. Both the function's body and a
// client that asks for the type of a parameter see that type.
#pragma once

#include "pg/core/value.hpp"

namespace peersync::pg {

/// Returns, for each input of a function, the type that it stands for. That is InvalidOid unless the input is
/// "any" and the function is ours.
std::vector<Oid> intended_types(Oid function);

/// Throws if the value is no form of that type. `name` is the argument's.
Value as_intended(const Value& passed, Oid type, std::string_view name);

/// From now on, a parameter without a type gets the intended one. PostgreSQL would refuse the statement.
void type_loose_parameters();

} // namespace peersync::pg
