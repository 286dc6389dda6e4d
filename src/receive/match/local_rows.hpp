// This unit reads the rows that a target holds. Every query sees what the caller would, row security
// included.
//
// Later stages find a row again by its locator. On the direct path that is the row's `tableoid` and `ctid`.
// Other tables may have no such address, so there the locator is a copy of the row, in the table's layout.
#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "pg/sql/cursor.hpp"
#include "receive/plan/target.hpp"

namespace peersync::receive {

using Filter = std::optional<wire::Condition>;
using RowVisitor = std::function<void(const pg::RowView&)>;

void for_each_row(const pg::Select& select, const RowVisitor& visit);

std::vector<pg::ColumnType> locator_types(const Target& target);
/// Returns the select list for a locator. `prefix` is empty, or an alias with its dot.
std::string locator_sql(const Target& target, std::string_view prefix = {});

/// Turns locators back into rows with the table's layout.
class LocatedRows {
public:
    explicit LocatedRows(const Target& target);

    /// Returns nothing if the row has been deleted since. The values last until the next call.
    std::optional<pg::RowView> at(const pg::RowView& locator);

private:
    std::optional<pg::RowFetcher> fetcher_;
};

/// Returns the filter, narrowed to the rows that have the pull's constants.
Filter scope_of(const Target& target, const Filter& filter);
/// Returns a query for the rows that pass the filter. Run it under Rights::for_reading().
pg::Select select_in_scope(const Target& target, const Filter& filter, std::string_view select_list);

/// Counts the rows that have the target's constants, whatever the filter.
std::int64_t count_rows_here(const Target& target);

/// Returns how many bytes the target's heaps have, without keeping their locks.
std::int64_t stored_bytes_of(const TablePlan& plan);

/// Returns true only if the target has no row, neither now nor in the caller's snapshot.
bool is_known_to_be_empty(const Target& target);

/// Visits an ordinal and a locator for each pair of an incoming row and a row here that have the same match
/// columns, in the order of the ordinals. Call it under Rights::for_reading().
void for_each_match(const Target& target, pg::RowStore& incoming, pg::Sees sees, const RowVisitor& visit);

/// Returns SQL that is true if the match columns are equal in two rows, given as one operand for each column.
std::string same_match_columns_sql(const TablePlan& plan, const std::vector<std::string>& left,
                                   const std::vector<std::string>& right);

} // namespace peersync::receive
