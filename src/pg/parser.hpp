#pragma once

#include "pg/guard.hpp"

extern "C" {
#include <nodes/parsenodes.h>
}

namespace peersync::pg {

/// The raw parse tree of text in the server's encoding. Throws unless that is just one statement.
RawStmt* parse_statement(const char* text);

/// The same for just one expression.
Node* parse_expression(const char* text);

} // namespace peersync::pg
