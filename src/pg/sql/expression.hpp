#pragma once

#include "pg/sql/row_store.hpp"

struct ExprContext;
struct ExprState;

namespace peersync::pg {

/// An expression tree that is ready to run. It lives in the memory context that it was made in.
class Expression {
public:
    explicit Expression(Node* tree);

    /// A placeholder in a tree, for the argument of evaluate().
    static Node* argument(const ColumnType& type);

    /// The result is in the current memory context.
    Datum evaluate(bool& is_null, Datum argument = 0) const;

private:
    ExprState* state_;
    ExprContext* context_;
};

} // namespace peersync::pg
