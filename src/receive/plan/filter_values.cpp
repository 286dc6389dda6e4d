#include "receive/plan/filter_values.hpp"

#include "base/text.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/sql/cursor.hpp"
#include "pg/sql/parser.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"

extern "C" {
#include <catalog/pg_type.h>
#include <nodes/makefuncs.h>
#include <parser/parse_coerce.h>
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

FilterValues::FilterValues(const wire::ColumnDescription& column, const char* sql)
    : column_{column}, sql_{sql} {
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
            .is_computed = !IsA(expression, A_Const) || time_type_ != InvalidOid,
            .has_amounts = values.front().has_amounts};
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
    if (column_.money_format && !value.is_null) {
        return money_literal_of(value);
    }
    if (time_type_ != InvalidOid) {
        value = value.converted_to(time_type_);
    }
    const pg::CanonicalText canonical;
    return {.text = value.as<std::optional<std::string>>(), .is_computed = true};
}

/// A number is an amount, and a string means what it would in this session.
wire::Literal FilterValues::money_literal_of(pg::Value value) const {
    const bool is_number = pg::call(TypeCategory, value.type) == TYPCATEGORY_NUMERIC;
    if (const Oid type = tables::portable_type_named(column_.portable_type.value_or(""));
        type != InvalidOid && !is_number) {
        value = value.converted_to(type);
    }
    const bool has_amounts = is_number || tables::has_money(value.type);
    if (!has_amounts && tables::travels_as_amounts(column_)) {
        throw Error{Reason::invalid_filter, R"(column "{}" has money, which the sender spells differently)",
                    printable(column_.name)}
            .with_hint("Cast the value that it is compared with to the column's type.");
    }
    const pg::CanonicalText canonical;
    return {.text = pg::from_server(tables::to_amounts(pg::to_server(value.as<std::string>()), value.type)),
            .is_computed = true,
            .has_amounts = has_amounts};
}

} // namespace peersync::receive
