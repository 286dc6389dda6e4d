#include "receive/staging/column_default.hpp"

#include "pg/core/tree.hpp"

extern "C" {
#include <catalog/pg_type.h>
#include <parser/parse_coerce.h>
}

namespace peersync::receive {
namespace {

Node* argument_as(Oid type) {
    return pg::call(coerce_to_target_type, nullptr, pg::Expression::argument({INT8OID}), INT8OID, type, -1,
                    COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
}

} // namespace

ColumnDefault::ColumnDefault(const Target& target, const tables::Column& column, bool is_check_only) {
    Node* tree = tables::default_of(pg::OpenRelation{target.plan.target, NoLock}, column);
    if (tree == nullptr) {
        return;
    }
    if (is_check_only) {
        const bool is_whole_default = sequence_behind(tree).has_value();
        tree = pg::rewritten(tree, [&](Node* node) -> Node* {
            if (!draws_from_sequence(node)) {
                return nullptr;
            }
            const std::optional<Oid> sequence = sequence_behind(node);
            if (!sequence) {
                pretended_ = {.next = 1, .increment = 1};
            } else {
                pretended_ =
                    is_whole_default ? state_after_advance(target, column, *sequence) : state_of(*sequence);
            }
            return argument_as(pg::call(exprType, node));
        });
    }
    expression_.emplace(tree);
}

void ColumnDefault::fill(const pg::RowView& row, std::size_t column) {
    bool is_null = true;
    const Datum value = expression_ ? expression_->evaluate(is_null, Int64GetDatum(pretended_.next)) : 0;
    pretended_.next += pretended_.increment;
    row.set(column, value, is_null);
}

} // namespace peersync::receive
