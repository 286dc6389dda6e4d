#pragma once

#include "pg/sql/row_store.hpp"

extern "C" {
#include <nodes/parsenodes.h>
}

namespace peersync::pg {

/// The raw parse tree of text in the server's encoding. Throws unless that is just one statement.
RawStmt* parse_statement(const char* text);

/// The same for just one expression.
Node* parse_expression(const char* text);

/// The same for the name of a type. None if there is no such type.
std::optional<ColumnType> parse_type(const char* text);

} // namespace peersync::pg
