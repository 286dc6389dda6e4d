// This unit remembers which tables and columns a connection's admin has reviewed. A review follows a rename.
// A table or a column that is dropped and made again is a new one.
#pragma once

#include "store/site/rule_bindings.hpp"

namespace peersync::store {

/// Names of columns, by table.
using TableColumns = std::map<Oid, std::vector<std::string>>;

/// Returns the reviewed tables, as last committed.
std::set<Oid> reviewed_tables(const Connection& connection);

/// Returns the columns of these tables that are not reviewed, as last committed. A partition's columns are
/// reviewed together with its parent's.
TableColumns unreviewed_columns(std::int64_t connection_id, const std::vector<Oid>& tables);

/// Accepts the tables with the columns that they have now.
void accept_columns(const Connection& connection, const std::vector<Oid>& tables);

bool has_reviews();
void follow_rename_in_reviews(const ColumnRename& rename);

/// Of `columns`, returns those of which the audit trail has not yet said that they left unreviewed.
TableColumns not_yet_reported(std::int64_t connection_id, TableColumns columns);

/// Warns in the log and in the audit trail that these columns are leaving unreviewed.
void report_unreviewed(const Connection& connection, const TableColumns& columns);

} // namespace peersync::store
