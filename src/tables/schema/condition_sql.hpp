#pragma once

#include "tables/schema/columns.hpp"
#include "wire/common/condition.hpp"

namespace peersync::tables {

/// A filter as an SQL condition on the table's columns, with its values appended to `parameters`. Both sides
/// use it, so that they agree on the rows in scope. Throws `invalid_filter`.
std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters);

/// SQL that compares two values of one type as an index on it would.
std::string equality_sql(const std::string& left, const std::string& right, const pg::ColumnType& type);

} // namespace peersync::tables
