#pragma once

#include "pg/core/jsonb.hpp"

namespace peersync::tables {

/// The text that a type's input function needs for a value in a JSON record; none for NULL. It undoes
/// record_of(), and takes a string for a value of any type but json.
std::optional<std::string> input_text(const pg::JsonbNode& value, Oid type);

} // namespace peersync::tables
