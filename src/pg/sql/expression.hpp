// This unit evaluates an expression tree outside a query. The object lives in the memory context that it was
// made in.
#pragma once

#include "pg/sql/row_store.hpp"

struct ExprContext;
struct ExprState;

namespace peersync::pg {

class Expression {
public:
    explicit Expression(Node* tree);

    /// Returns a node that stands for the argument of evaluate().
    static Node* argument(const ColumnType& type);

    /// The result is in the current memory context.
    Datum evaluate(bool& is_null, Datum argument = 0) const;

private:
    ExprState* state_;
    ExprContext* context_;
};

} // namespace peersync::pg
