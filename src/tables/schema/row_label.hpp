// How an error names a row.
#pragma once

#include "tables/schema/columns.hpp"

namespace peersync::tables {

struct LabelPart {
    std::string column;
    pg::Value value;
};

/// `(id, day)=(7, 2026-03-01)`, with long values cut short. It can be used while an error is on its way,
/// and is empty if the values cannot be printed.
std::string row_label(const std::vector<LabelPart>& key);

/// Whether an error is about the row at hand, rather than a cancel, a lock or a lack of resources.
bool is_fault_of_row(const Error& error);

} // namespace peersync::tables
