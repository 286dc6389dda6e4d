#include "receive/plan/mirror_scope.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

using wire::Operator;

std::string_view without_schema(std::string_view type) {
    return type.substr(type.rfind('.') + 1);
}

/// InvalidOid unless it is built in. A PhoenixKit sender only names its types.
Oid type_of(const wire::ColumnDescription& column) {
    for (const Oid type : {INT2OID, INT4OID, INT8OID, TEXTOID, VARCHAROID}) {
        if (column.type == pg::type_name(type)) {
            return type;
        }
    }
    return tables::portable_type_named(column.portable_type.value_or(""));
}

bool compare_alike(const wire::ColumnDescription& theirs, const pg::ColumnType& ours) {
    const Oid base = tables::base_of(ours).type;
    if (const Oid sent = type_of(theirs); sent != InvalidOid) {
        const auto is_exact_number = [](Oid type) { return tables::is_integer(type) || type == NUMERICOID; };
        return tables::are_interchangeable(sent, base) || (is_exact_number(sent) && is_exact_number(base));
    }
    const std::string_view name = without_schema(theirs.type);
    return name == without_schema(pg::type_name(ours.type, ours.modifier)) ||
           name == without_schema(pg::type_name(base));
}

void check_comparisons(const wire::Condition& condition, const TablePlan& plan,
                       const wire::TableDescription& source) {
    for (const wire::Condition& operand : condition.operands) {
        check_comparisons(operand, plan, source);
    }
    const auto theirs = std::ranges::find(source.columns, condition.column, &wire::ColumnDescription::name);
    if (theirs == source.columns.end() || condition.op == Operator::is_null) {
        return;
    }
    const auto columns = tables::columns_of(pg::OpenRelation{plan.target, NoLock});
    const pg::ColumnType& ours = tables::find_column(columns, condition.column)->type;
    const Error error{Reason::invalid_filter,
                      R"(the filter on column "{}" may pick other rows of "{}" here than on the sender)",
                      condition.column, plan.label};
    if (!compare_alike(*theirs, ours)) {
        throw Error{error}
            .with_detail(
                "It is of type {} here and {} there, so mirror could delete rows that the sender has.",
                pg::type_name(ours.type), printable(theirs->type))
            .with_hint("Filter by a column that has the same type on both sides.");
    }
    const bool orders =
        condition.op != Operator::eq && condition.op != Operator::ne && condition.op != Operator::in;
    if (orders && pg::call(type_is_enum, tables::scalar_of(ours.type))) {
        throw Error{error}
            .with_detail("The labels of an enum may have another order there.")
            .with_hint("List the labels with IN.");
    }
}

} // namespace

void check_mirror_scope(const TablePlan& plan, const wire::TableDescription& source,
                        std::string_view sender) {
    if (plan.filter) {
        std::vector<pg::Value> parameters;
        tables::condition_sql(*plan.filter, pg::OpenRelation{plan.target, NoLock}, parameters);
        check_comparisons(*plan.filter, plan, source);
    } else if (source.rows_hidden) {
        throw Error{Reason::scope_required,
                    R"("{}" may keep rows of table "{}" back, which mirror would delete here)", sender,
                    pg::quoted(source.name)}
            .with_hint("Say which rows mirror may delete with filter; filter => 'true' means all.");
    }
}

} // namespace peersync::receive
