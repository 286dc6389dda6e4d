// This unit turns a pull's filter into SQL. Both sides use this one translation, so that they agree on the
// rows in scope, and a peer's values reach the query only as parameters.
#pragma once

#include "tables/schema/columns.hpp"
#include "wire/common/condition.hpp"

#include <functional>

namespace peersync::tables {

/// What the translation must know of a column, whichever server has it.
struct ComparedColumn {
    std::string sql;
    /// The type below all domains. For a type that this server does not have, it is InvalidOid.
    Oid type;
    /// The schema of the type's operators, as SQL spells it.
    std::string operator_schema;
    bool is_array;
    bool has_collation;
    /// Returns SQL for a value as the given type, which is `type` or a wider one.
    std::function<std::string(const wire::Literal&, Oid)> value_sql;
    /// If this names a boolean column, the comparison is evaluated only where that is true.
    std::string_view guard = {};
};

/// Returns the filter as SQL. `column_of` is asked once for each comparison in it.
std::string condition_sql(const wire::Condition& condition,
                          const std::function<ComparedColumn(const wire::Condition&)>& column_of);

/// Returns the filter as a condition on the table's columns, and appends its values to `parameters`. Throws
/// `invalid_filter`. If `guard` names a boolean column, no comparison that could leak a value through an
/// error is evaluated unless that column is true.
std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters, std::string_view guard = {});

/// Returns SQL that compares two values of one type as an index on it would.
std::string equality_sql(const std::string& left, const std::string& right, const pg::ColumnType& type);

} // namespace peersync::tables
