// These are the errors about foreign keys. Each names the constraint and both tables, and says what to do.
#pragma once

#include "receive/plan/target.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

Error missing_parent(const tables::Reference& reference, const std::vector<pg::Value>& child_key);
Error rejected_parent(const tables::Reference& reference);
Error still_referenced(const tables::Reference& reference, const std::vector<pg::Value>& parent_key);
Error restricted(const tables::Reference& reference, const std::vector<pg::Value>& parent_key);
Error partly_null(const tables::Reference& reference);
Error temporal_reference(const tables::Reference& reference, const TablePlan& plan);

/// Names a row that is no longer kept but is in the table, where its reference finds it.
std::string name_written_row(const Target& target, std::int64_t ordinal, const tables::ReferenceEnd& child,
                             const std::vector<pg::Value>& child_key);

} // namespace peersync::receive
