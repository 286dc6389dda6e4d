// This unit lets an error name the row that caused it. Making a label never raises an error of its own, which
// would hide the first.
#pragma once

#include "tables/schema/columns.hpp"

namespace peersync::tables {

struct LabelPart {
    std::string column;
    pg::Value value;
};

/// Returns a text like `(id, day)=(7, 2026-03-01)`, with long values cut short, or an empty one if the values
/// cannot be printed.
std::string row_label(const std::vector<LabelPart>& key);

/// Whether an error is about the row at hand, rather than a cancel, a lock or a lack of resources.
bool is_fault_of_row(const Error& error);

} // namespace peersync::tables
