// This unit turns a pull's filter into a condition that can travel. The sender gets columns, operators and
// values, never SQL.
#pragma once

#include "wire/common/condition.hpp"
#include "wire/common/table_description.hpp"

namespace peersync::receive {

/// Reads a filter with PostgreSQL's parser, and computes its values here, as the caller. Throws
/// `invalid_filter` for anything but columns compared with values.
wire::Condition parse_filter(std::string_view text, const wire::TableDescription& table);

} // namespace peersync::receive
