#include "receive/plan/filter_values.hpp"

#include "pg/core/text_forms.hpp"
#include "pg/sql/cursor.hpp"
#include "pg/sql/parser.hpp"

extern "C" {
#include <catalog/pg_type.h>
#include <nodes/makefuncs.h>
#include <parser/parser.h>
}

namespace peersync::receive {
namespace {

constexpr std::size_t max_values = 10000;

Node* select_of(Node* expression) {
    return pg::call([&] {
        ResTarget* target = makeNode(ResTarget);
        target->val = expression;
        target->location = -1;
        SelectStmt* select = makeNode(SelectStmt);
        select->targetList = lappend(NIL, target);
        return reinterpret_cast<Node*>(select);
    });
}

/// A bare string has no type that unnest() could go by.
Node* as_text_array(Node* string) {
    return pg::call([&] {
        TypeCast* cast = makeNode(TypeCast);
        cast->arg = string;
        cast->typeName = makeTypeNameFromOid(TEXTARRAYOID, -1);
        cast->location = -1;
        return reinterpret_cast<Node*>(cast);
    });
}

} // namespace

FilterValues::FilterValues(const wire::ColumnDescription& column, const char* sql) : sql_{sql} {
    if (column.portable_type == "timestamptz") {
        time_type_ = TIMESTAMPTZOID;
    } else if (column.portable_type == "timestamp" || column.portable_type == "date") {
        time_type_ = TIMESTAMPOID;
    }
}

wire::Literal FilterValues::value_of(Node* expression) const {
    const std::vector<wire::Literal> values = rows_of(select_of(expression));
    if (values.size() != 1) {
        throw Error{Reason::invalid_filter, "an expression gives {} values where one is needed",
                    values.size()};
    }
    // Even a constant can be 'today'.
    return {.text = values.front().text,
            .is_computed = !IsA(expression, A_Const) || time_type_ != InvalidOid};
}

std::vector<wire::Literal> FilterValues::elements_of(Node* array) const {
    Node* typed = IsA(array, A_Const) ? as_text_array(array) : array;
    FuncCall* elements = pg::call([&] {
        return makeFuncCall(SystemFuncName(pstrdup("unnest")), lappend(NIL, typed), COERCE_EXPLICIT_CALL, -1);
    });
    return rows_of(select_of(reinterpret_cast<Node*>(elements)));
}

std::vector<wire::Literal> FilterValues::rows_of(Node* query) const {
    RawStmt* statement = pg::call([] { return makeNode(RawStmt); });
    statement->stmt = query;
    pg::Cursor rows{statement, sql_};
    if (rows.shape()->natts != 1) {
        throw Error{Reason::invalid_filter, "a subquery must return one column"};
    }
    std::vector<wire::Literal> values;
    while (const auto row = rows.next()) {
        if (values.size() == max_values) {
            throw Error{Reason::invalid_filter, "a list has more than {} values", max_values}.with_hint(
                "Filter by a range, or pull in several steps.");
        }
        values.push_back(
            literal_of({TupleDescAttr(rows.shape(), 0)->atttypid, row->values[0], row->nulls[0]}));
    }
    return values;
}

wire::Literal FilterValues::literal_of(pg::Value value) const {
    if (time_type_ != InvalidOid) {
        value = value.converted_to(time_type_);
    }
    const pg::CanonicalText canonical;
    return {.text = value.as<std::optional<std::string>>(), .is_computed = true};
}

} // namespace peersync::receive
