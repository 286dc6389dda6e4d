// These functions make an SQL expression that an admin wrote safe to paste into a query of ours.
#pragma once

#include "pg/catalog/relation.hpp"

namespace peersync::pg {

/// The name under which a query must have the table, for the expressions of resolve_expression().
constexpr const char* expression_alias = "source";

/// What the parser reads before an expression. The locations in a raw tree count it too.
constexpr std::string_view raw_expression_prefix = "SELECT WHERE ";

/// The raw parse tree. Throws unless the text is one expression and nothing more.
Node* raw_expression(std::string_view text);

/// Throws unless the text is one expression and nothing more.
void check_expression_syntax(std::string_view text);

/// Reads an expression over a row of `table`, in which the table is called `name`. Other names are looked up
/// in `public`, and dates are in UTC. The result means the same under any search path. Throws unless it can
/// be assigned to `type`, and if it is volatile: a table is counted, compared and sent in separate readings.
std::string resolve_expression(std::string_view text, const OpenRelation& table, std::string_view name,
                               Oid type);

/// The expression of a generated column, in the same form. `inputs` gets the columns that it reads.
std::string generation_expression(const OpenRelation& table, AttrNumber column,
                                  std::vector<AttrNumber>& inputs);

} // namespace peersync::pg
