// This unit finds the names in an expression that an admin wrote, from its syntax alone. It takes no lock and
// runs no user's code, so it is safe inside someone else's migration. Where the syntax leaves open which
// table a column belongs to, every candidate counts.
#pragma once

#include "policy/table_name.hpp"

namespace peersync::pg {

/// A table in the FROM clause of a subquery.
struct TableUse {
    /// The schema is `public` if the expression names none.
    policy::TableName table;
    /// The table's alias, or else its name.
    std::string called;
};

struct ColumnUse {
    /// Empty if no table stands before the column.
    std::string qualifier;
    std::string name;
    bool is_in_subquery = false;
};

struct ExpressionNames {
    /// Whether the expression may read this column of the row that it is about.
    [[nodiscard]] bool may_read_own(const std::string& column) const;
    /// Whether a subquery may read this column of a table in its FROM clause.
    [[nodiscard]] bool may_read(const policy::TableName& table, const std::string& column) const;

    std::vector<TableUse> tables;
    std::vector<ColumnUse> columns;
};

/// Throws unless the text is one expression.
ExpressionNames names_in_expression(std::string_view text);

/// The expression with `to` wherever it calls its own table `from`. The text comes back as it is if a
/// subquery uses either name.
std::string with_table_renamed(std::string_view text, const std::string& from, const std::string& to);

} // namespace peersync::pg
