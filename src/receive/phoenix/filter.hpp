#pragma once

#include "wire/common/condition.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::receive {

/// A filter as the members `ids`, or `id_start` and `id_end`, which is all that a PhoenixKit sender takes.
/// Throws `invalid_filter` for any other.
wire::Json phoenix_filter(const wire::Condition& filter, const wire::TableDescription& table);

} // namespace peersync::receive
