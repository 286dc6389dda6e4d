// This unit chooses between writing below SQL and writing through statements.
//
// Statements are the default. The direct path is taken only if everything about a table is known to be plain,
// so that a kind of table which nobody has thought of is written safely too.
#pragma once

#include "receive/plan/rights.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

struct ChosenPath {
    /// Completes "It is written through SQL, since ...". It is empty for the direct path.
    std::string why_sql;
    /// The rows are in heap tables where SQL would find them, so a dry run can check them there.
    bool is_stored_plainly;
};

/// Returns a path for each plan. Tables that foreign keys tie together get the same one, since the two paths
/// check those keys at different times.
std::vector<ChosenPath> choose_write_paths(const std::vector<TablePlan>& plans,
                                           const std::vector<tables::Reference>& references);

/// Throws unless statements can keep a pull's promises on this table.
void check_sql_target(const TablePlan& plan, const Rights& rights, const ImportOptions& options,
                      const std::string& why_sql);

/// Returns the target, or those of its partitions, whose rows are on other servers.
std::vector<Oid> foreign_partitions(const TablePlan& plan);

} // namespace peersync::receive
