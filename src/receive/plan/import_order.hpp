// This unit finds the foreign keys among the tables of one import, and an order in which parents come first.
#pragma once

#include "receive/plan/table_plan.hpp"
#include "tables/schema/references.hpp"

namespace peersync::receive {

/// A foreign key between two of the tables, which go by their positions. One that is declared on a partition
/// counts for the whole table.
struct RelatedTables {
    const tables::Reference* reference;
    std::size_t child;
    std::size_t parent;
};

std::vector<RelatedTables> related_tables(const std::vector<const TablePlan*>& plans,
                                          const std::vector<tables::Reference>& references);
std::vector<RelatedTables> related_tables(const std::vector<TablePlan>& plans,
                                          const std::vector<tables::Reference>& references);

/// Returns the plans with parents before their children, as far as cycles allow.
std::vector<TablePlan> parents_first(std::vector<TablePlan> plans,
                                     const std::vector<tables::Reference>& references);

} // namespace peersync::receive
