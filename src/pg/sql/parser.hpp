// This unit parses text in the server's encoding with PostgreSQL's own parser. Nothing can follow the one
// statement, expression or type name that was asked for.
#pragma once

#include "pg/sql/row_store.hpp"

extern "C" {
#include <nodes/parsenodes.h>
}

namespace peersync::pg {

/// Returns the raw parse tree. Throws unless the text is just one statement.
RawStmt* parse_statement(const char* text);

/// Returns the raw parse tree. Throws unless the text is just one expression.
Node* parse_expression(const char* text);

/// Returns nothing if there is no type of this name.
std::optional<ColumnType> parse_type(const char* text);

} // namespace peersync::pg
