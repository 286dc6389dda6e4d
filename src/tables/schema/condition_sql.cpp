#include "tables/schema/condition_sql.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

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
        constexpr std::size_t safe_digits = 18;
        const bool whole =
            text.size() <= safe_digits && text.find_first_not_of("-0123456789") == std::string::npos;
        return whole ? INT8OID : NUMERICOID;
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
std::string operator_sql(Oid type, std::string_view symbol) {
    const char* schema = pg::call([&]() -> const char* {
        const Oid equality = lookup_type_cache(getBaseType(type), TYPECACHE_EQ_OPR)->eq_opr;
        return equality == InvalidOid ? "pg_catalog"
                                      : get_namespace_name(get_func_namespace(get_opcode(equality)));
    });
    return fmt::format("OPERATOR({}.{})", pg::quoted(pg::from_server(schema)), symbol);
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

class Writer {
public:
    Writer(const pg::OpenRelation& table, std::vector<pg::Value>& parameters, std::string_view guard)
        : table_{table}, columns_{columns_of(table)}, parameters_{parameters}, guard_{guard} {}

    std::string sql(const wire::Condition& condition) {
        std::vector<std::string> parts;
        for (const wire::Condition& operand : condition.operands) {
            parts.push_back(sql(operand));
        }
        switch (condition.op) {
        case Operator::all: return parts.empty() ? "true" : '(' + joined(parts, " AND ") + ')';
        case Operator::any: return parts.empty() ? "false" : '(' + joined(parts, " OR ") + ')';
        case Operator::negation: return "(NOT " + parts.at(0) + ')';
        default: return '(' + guarded_comparison(condition, column_named(condition.column)) + ')';
        }
    }

private:
    std::string guarded_comparison(const wire::Condition& condition, const Column& column) {
        const std::string sql = comparison(condition, column);
        return guard_.empty() || is_leakproof(condition.op, column.type.type)
                   ? sql
                   : fmt::format("CASE WHEN {} THEN {} END", guard_, sql);
    }

    std::string comparison(const wire::Condition& condition, const Column& column) {
        Oid type = base_of(column.type).type;
        std::string name = operand_sql(pg::quoted(column.name), column.type.type);
        if (needs_more_digits(condition, type)) {
            type = NUMERICOID;
            name += "::numeric";
        }
        std::vector<std::string> values;
        for (const wire::Literal& literal : condition.values) {
            values.push_back(bind(literal, column, type));
        }
        switch (condition.op) {
        case Operator::is_null: return name + " IS NULL";
        case Operator::in: return one_of(name, type, values);
        case Operator::like: return fmt::format("{} {} {}", name, operator_sql(type, "~~"), values.at(0));
        case Operator::ilike: return fmt::format("{} {} {}", name, operator_sql(type, "~~*"), values.at(0));
        default: break;
        }
        // The two sides may sort text differently, and must still pick the same rows.
        const bool orders = condition.op != Operator::eq && condition.op != Operator::ne;
        return fmt::format("{} {} {}{}", name, operator_sql(type, keyword_of(condition.op)), values.at(0),
                           orders && column.type.collation != InvalidOid ? " COLLATE \"C\"" : "");
    }

    static std::string one_of(const std::string& name, Oid type, const std::vector<std::string>& values) {
        const std::string equals = fmt::format("{} {} ", name, operator_sql(type, "="));
        if (values.empty()) {
            return "false";
        }
        // Arrays do not nest.
        return scalar_of(type) != type ? equals + joined(values, " OR " + equals)
                                       : fmt::format("{}ANY (ARRAY[{}])", equals, joined(values));
    }

    std::string bind(const wire::Literal& literal, const Column& column, Oid column_type) {
        try {
            const pg::CanonicalText canonical;
            const std::optional<std::string> text =
                literal.has_amounts && literal.text
                    ? pg::from_server(from_amounts(pg::to_server(*literal.text), column_type))
                    : literal.text;
            parameters_.push_back(pg::to_value(text).converted_to(type_of_literal(literal, column_type)));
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

std::string condition_sql(const wire::Condition& condition, const pg::OpenRelation& table,
                          std::vector<pg::Value>& parameters, std::string_view guard) {
    return Writer{table, parameters, guard}.sql(condition);
}

std::string equality_sql(const std::string& left, const std::string& right, const pg::ColumnType& type) {
    return fmt::format("{} {} {}{}", operand_sql(left, type.type), operator_sql(type.type, "="),
                       operand_sql(right, type.type), pg::collate_sql(type.collation));
}

} // namespace peersync::tables
