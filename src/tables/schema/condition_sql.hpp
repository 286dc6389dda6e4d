// This unit turns a pull's filter into SQL. Both sides use this one translation, so that they agree on the
// rows in scope, and a peer's values reach the query only as parameters.
#pragma once

#include "tables/schema/columns.hpp"
#include "wire/common/condition.hpp"

namespace peersync::tables {

/// Returns the filter as a condition on the table's columns, and appends its values to `parameters`. Throws
/// `invalid_filter`. If `guard` names a boolean column, no comparison that could leak a value through an
/// error is evaluated unless that column is true.
std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters, std::string_view guard = {});

/// Returns SQL that compares two values of one type as an index on it would.
std::string equality_sql(const std::string& left, const std::string& right, const pg::ColumnType& type);

} // namespace peersync::tables
