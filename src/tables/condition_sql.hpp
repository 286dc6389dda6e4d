#pragma once

#include "tables/columns.hpp"
#include "wire/condition.hpp"

namespace peersync::tables {

/// A filter as an SQL condition on the table's columns, with its values appended to `parameters`. Both sides
/// use it, so that they agree on the rows in scope. Throws `invalid_filter`.
std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters);

/// `OPERATOR(schema.=)`: an extension's type has its operators in its own schema.
std::string operator_sql(Oid type, std::string_view symbol);

} // namespace peersync::tables
