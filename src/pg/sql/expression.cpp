#include "pg/sql/expression.hpp"

extern "C" {
#include <executor/executor.h>
#include <optimizer/optimizer.h>
}

namespace peersync::pg {

Expression::Expression(Node* tree)
    : state_{call([&] { return ExecInitExpr(expression_planner(reinterpret_cast<Expr*>(tree)), nullptr); })},
      context_{call(CreateStandaloneExprContext)} {}

Node* Expression::argument(const ColumnType& type) {
    CaseTestExpr* placeholder = call([] { return makeNode(CaseTestExpr); });
    placeholder->typeId = type.type;
    placeholder->typeMod = type.modifier;
    placeholder->collation = type.collation;
    return reinterpret_cast<Node*>(placeholder);
}

Datum Expression::evaluate(bool& is_null, Datum argument) const {
    context_->caseValue_datum = argument;
    context_->caseValue_isNull = false;
    return call(ExecEvalExpr, state_, context_, &is_null);
}

} // namespace peersync::pg
