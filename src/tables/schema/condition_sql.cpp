#include "tables/schema/condition_sql.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <charconv>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>
}

namespace peersync::tables {
namespace {

using wire::Operator;

/// The column's own type, unless a value may lie between two of those, as 2.5 does between integers.
Oid type_of_literal(const wire::Literal& literal, Oid column_type) {
    const std::string text = literal.text.value_or("");
    if (is_integer(column_type)) {
        // A whole number stays an integer, so that an index on the column is of use.
        std::int64_t number = 0;
        const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), number);
        return !literal.text || (failure == std::errc{} && end == text.data() + text.size()) ? INT8OID
                                                                                             : NUMERICOID;
    }
    return column_type == DATEOID && text.find(':') != std::string::npos ? TIMESTAMPOID : column_type;
}

/// Whether a money column is compared with an amount that lies between two of its values.
bool needs_more_digits(const wire::Condition& condition, Oid column_type) {
    return column_type == MONEYOID && std::ranges::any_of(condition.values, [](const wire::Literal& literal) {
               return literal.has_amounts && literal.text && !fits_money(*literal.text);
           });
}

/// An extension's type has its operators in its own schema.
std::string operator_schema_of(Oid type) {
    const char* schema = pg::call([&]() -> const char* {
        const Oid equality = lookup_type_cache(getBaseType(type), TYPECACHE_EQ_OPR)->eq_opr;
        return equality == InvalidOid ? "pg_catalog"
                                      : get_namespace_name(get_func_namespace(get_opcode(equality)));
    });
    return pg::quoted(pg::from_server(schema));
}

std::string operator_sql(std::string_view schema, std::string_view symbol) {
    return fmt::format("OPERATOR({}.{})", schema, symbol);
}

/// The parser finds no operator for a domain over an enum.
std::string operand_sql(const std::string& value, Oid type) {
    const Oid base = base_of({type}).type;
    return base != type && pg::call(type_is_enum, base) ? value + "::" + pg::type_name(base) : value;
}

/// Whether a comparison can neither fail nor tell anything else of a value than its result.
bool is_leakproof(Operator op, Oid type) {
    return op != Operator::like && op != Operator::ilike && pg::call([&] {
               const Oid equality = lookup_type_cache(getBaseType(type), TYPECACHE_EQ_OPR)->eq_opr;
               return equality != InvalidOid && get_func_leakproof(get_opcode(equality));
           });
}

std::string one_of(const ComparedColumn& column, const std::vector<std::string>& values) {
    const std::string equals = fmt::format("{} {} ", column.sql, operator_sql(column.operator_schema, "="));
    if (values.empty()) {
        return "false";
    }
    // Arrays do not nest.
    return column.is_array ? equals + joined(values, " OR " + equals)
                           : fmt::format("{}ANY (ARRAY[{}])", equals, joined(values));
}

std::string comparison_sql(const wire::Condition& condition, const ComparedColumn& column) {
    std::vector<std::string> values;
    for (const wire::Literal& literal : condition.values) {
        values.push_back(column.value_sql(literal, type_of_literal(literal, column.type)));
    }
    const auto by = [&](std::string_view symbol) {
        return fmt::format("{} {} {}", column.sql, operator_sql(column.operator_schema, symbol),
                           values.at(0));
    };
    switch (condition.op) {
    case Operator::is_null: return column.sql + " IS NULL";
    case Operator::in: return one_of(column, values);
    case Operator::like: return by("~~");
    case Operator::ilike: return by("~~*");
    default: break;
    }
    // The two sides may sort text differently, and must still pick the same rows.
    const bool orders = condition.op != Operator::eq && condition.op != Operator::ne;
    return by(keyword_of(condition.op)) + (orders && column.has_collation ? " COLLATE \"C\"" : "");
}

/// The columns of a table here, whose values are bound as parameters.
class LocalColumns {
public:
    LocalColumns(const pg::OpenRelation& table, std::vector<pg::Value>& parameters, std::string_view guard)
        : table_{table}, columns_{columns_of(table)}, parameters_{parameters}, guard_{guard} {}

    ComparedColumn compared_in(const wire::Condition& condition) {
        const Column& column = column_named(condition.column);
        Oid type = base_of(column.type).type;
        std::string name = operand_sql(pg::quoted(column.name), column.type.type);
        if (needs_more_digits(condition, type)) {
            type = NUMERICOID;
            name += "::numeric";
        }
        return {
            .sql = name,
            .type = type,
            .operator_schema = operator_schema_of(type),
            .is_array = scalar_of(type) != type,
            .has_collation = column.type.collation != InvalidOid,
            .value_sql = [this, &column, type](const wire::Literal& literal,
                                               Oid read_as) { return bind(literal, column, type, read_as); },
            .guard = guard_.empty() || is_leakproof(condition.op, column.type.type) ? "" : guard_};
    }

private:
    std::string bind(const wire::Literal& literal, const Column& column, Oid column_type, Oid read_as) {
        try {
            const pg::CanonicalText canonical;
            const std::optional<std::string> text =
                literal.has_amounts && literal.text
                    ? pg::from_server(from_amounts(pg::to_server(*literal.text), column_type))
                    : literal.text;
            parameters_.push_back(pg::to_value(text).converted_to(read_as));
        } catch (const Error& error) {
            throw Error{Reason::invalid_filter,
                        R"(the filter has a value that does not fit column "{}" of "{}")", column.name,
                        pg::quoted(pg::table_name(table_.id()))}
                .with_detail("{}.", error.message)
                .with_hint("Compare the column with a value of type {}.", pg::type_name(column_type));
        }
        return fmt::format("${}", parameters_.size());
    }

    [[nodiscard]] const Column& column_named(const std::string& name) const {
        if (const Column* column = find_column(columns_, name)) {
            return *column;
        }
        throw Error{Reason::invalid_filter, R"(the filter names column "{}", which table "{}" does not have)",
                    printable(name), pg::quoted(pg::table_name(table_.id()))}
            .with_hint("A filter can only name columns that the table has on both sides.");
    }

    const pg::OpenRelation& table_;
    std::vector<Column> columns_;
    std::vector<pg::Value>& parameters_;
    std::string_view guard_;
};

} // namespace

std::string condition_sql(const wire::Condition& condition,
                          const std::function<ComparedColumn(const wire::Condition&)>& column_of) {
    std::vector<std::string> parts;
    for (const wire::Condition& operand : condition.operands) {
        parts.push_back(condition_sql(operand, column_of));
    }
    switch (condition.op) {
    case Operator::all: return parts.empty() ? "true" : '(' + joined(parts, " AND ") + ')';
    case Operator::any: return parts.empty() ? "false" : '(' + joined(parts, " OR ") + ')';
    case Operator::negation: return "(NOT " + parts.at(0) + ')';
    default: break;
    }
    const ComparedColumn column = column_of(condition);
    const std::string sql = comparison_sql(condition, column);
    return column.guard.empty() ? '(' + sql + ')'
                                : fmt::format("(CASE WHEN {} THEN {} END)", column.guard, sql);
}

std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters, std::string_view guard) {
    LocalColumns columns{table, parameters, guard};
    return condition_sql(condition, [&](const wire::Condition& part) { return columns.compared_in(part); });
}

std::string equality_sql(const std::string& left, const std::string& right, const pg::ColumnType& type) {
    return fmt::format("{} {} {}{}", operand_sql(left, type.type),
                       operator_sql(operator_schema_of(type.type), "="), operand_sql(right, type.type),
                       pg::collate_sql(type.collation));
}

} // namespace peersync::tables
