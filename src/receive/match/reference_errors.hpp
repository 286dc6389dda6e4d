#pragma once

#include "receive/staging/table_import.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

Error missing_parent(const tables::Reference& reference, const std::vector<pg::Value>& child_key);
Error rejected_parent(const tables::Reference& reference);
Error still_referenced(const tables::Reference& reference, const std::vector<pg::Value>& parent_key);
Error partly_null(const tables::Reference& reference);
Error temporal_reference(const tables::Reference& reference, const TablePlan& plan);

/// For a row that no longer waits but is in the table, where its reference finds it.
std::string name_written_row(const TableImport& table, std::int64_t ordinal,
                             const tables::ReferenceEnd& child, const std::vector<pg::Value>& child_key);

} // namespace peersync::receive
