// This unit turns the values of JSON records into text for their types' input functions. It undoes
// record_of() exactly.
#pragma once

#include "pg/core/jsonb.hpp"

namespace peersync::tables {

/// Returns nothing for NULL. A JSON string may stand for a value of any type but json.
std::optional<std::string> input_text(const pg::JsonbNode& value, Oid type);

} // namespace peersync::tables
