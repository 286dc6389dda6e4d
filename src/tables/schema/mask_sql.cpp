#include "tables/schema/mask_sql.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/sql/user_expression.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

extern "C" {
#include <access/transam.h>
#include <catalog/pg_type.h>
#include <parser/parse_coerce.h>
#include <utils/lsyscache.h>
}

namespace peersync::tables {
namespace {

using masks::ValueKind;
using policy::MaskKind;

struct Constraints {
    bool not_null;
    bool is_unique;
    bool nulls_collide;
};

Constraints constraints_of(const MaskTarget& target) {
    const pg::AsExtensionOwner owner;
    const pg::Row row =
        pg::query("SELECT * FROM peersync.column_constraints($1, $2)", target.parts, target.column.name)
            .at(0);
    return {.not_null = row.get<bool>("not_null"),
            .is_unique = row.get<bool>("is_unique"),
            .nulls_collide = row.get<bool>("nulls_collide")};
}

// A mask must not run a lesser role's functions, or its domains' checks, with the rights of `run_as`.
bool has_lesser_code(Oid type) {
    if (type < FirstNormalObjectId) {
        return false;
    }
    const Oid reader = GetUserId();
    const pg::AsExtensionOwner owner;
    return pg::query_latest("SELECT peersync.has_lesser_code('pg_type', $1, $2)", type, reader)
        .at(0)
        .get<bool>();
}

bool is_generated_by_lesser_code(Oid table, const Column& column) {
    const Oid reader = GetUserId();
    const pg::AsExtensionOwner owner;
    return !pg::query_latest("SELECT FROM pg_attrdef WHERE adrelid = $1 AND adnum = $2"
                             " AND peersync.has_lesser_code(tableoid, oid, $3)",
                             table, std::int64_t{column.number}, reader)
                .empty();
}

/// Without the domains whose checks may not run here. The receiver checks those.
pg::ColumnType type_of_mask(const Column& column) {
    return has_lesser_code(column.type.type) ? base_of(column.type) : column.type;
}

std::string cast_to(const pg::ColumnType& type, std::string_view sql) {
    return fmt::format("CAST({} AS {})", sql, pg::type_name(type.type, type.modifier));
}

/// Through the type's input function, which refuses what a cast would cut short, and checks domains.
std::string constant_sql(const std::optional<std::string>& text, const pg::ColumnType& type) {
    const pg::CanonicalText canonical;
    pg::Value value{.type = type.type, .is_null = !text};
    char* input = text ? pg::to_server(*text) : nullptr;
    value.datum = pg::call([&] {
        Oid function = InvalidOid;
        Oid parameter = InvalidOid;
        getTypeInputInfo(type.type, &function, &parameter);
        return OidInputFunctionCall(function, input, parameter, type.modifier);
    });
    return cast_to(type, text ? pg::quoted_literal(value.as<std::string>()) : "NULL");
}

/// For a value that the admin supplies, which has to be converted to the type.
pg::ColumnType type_of_own_value(const Column& column) {
    const pg::ColumnType type = type_of_mask(column);
    if (has_lesser_code(type.type)) {
        throw Error{Reason::permission_denied, "type {} would run its owner's code with the rights of run_as",
                    pg::type_name(type.type)}
            .with_hint(R"(Use "null" or "omit", or a run_as role that is no member of that owner.)");
    }
    return type;
}

std::string expression_sql(const std::string& text, const MaskTarget& target) {
    const pg::ColumnType type = type_of_own_value(target.column);
    return cast_to(type, pg::resolve_expression(text, target.table, target.table_name, type.type));
}

Error would_repeat() {
    return Error{Reason::constraint_violation, "a unique index has the column"}.with_hint(
        "Use \"hash\", which stays unique.");
}

/// Returns the type of a column's values, or of their elements, below all domains.
pg::ColumnType element_of(const pg::ColumnType& type) {
    const pg::ColumnType base = base_of(type);
    const Oid element = pg::call(get_element_type, base.type);
    return element == InvalidOid ? base : base_of({element, base.modifier, base.collation});
}

bool is_array(const pg::ColumnType& type) {
    return pg::call(get_element_type, base_of(type).type) != InvalidOid;
}

double ceiling_of(const pg::ColumnType& type) {
    switch (type.type) {
    case INT2OID: return std::numeric_limits<std::int16_t>::max();
    case INT4OID: return std::numeric_limits<std::int32_t>::max();
    case INT8OID: return std::ldexp(1, std::numeric_limits<std::int64_t>::digits);
    case FLOAT4OID: return std::numeric_limits<float>::max();
    default: break;
    }
    if (type.type != NUMERICOID || type.modifier < VARHDRSZ) {
        return std::numeric_limits<double>::max();
    }
    // The modifier holds the precision above a signed scale of 11 bits.
    const auto bits = static_cast<unsigned>(type.modifier - VARHDRSZ);
    const int scale = static_cast<int>((bits & 0x7FFU) ^ 0x400U) - 0x400;
    return std::min(std::pow(10.0, static_cast<int>(bits >> 16U) - scale),
                    std::numeric_limits<double>::max());
}

/// Applies a mask to a column's value, or to each of its elements.
std::string pseudonym_sql(const policy::Mask& mask, const Column& column) {
    const pg::ColumnType element = element_of(column.type);
    const masks::ValueType type = value_type_of(column);
    const bool goes_as_text = type.kind == ValueKind::text || mask.kind == MaskKind::constant;
    const char* brackets = is_array(column.type) ? "[]" : "";
    std::string value = pg::quoted(column.name);
    // Values of citext that differ only in case are equal, and must stay so.
    if (pg::type_name(element.type).ends_with(".citext") && !is_array(column.type)) {
        value = fmt::format("lower({}::text)", value);
    }
    return cast_to(is_array(column.type) ? type_of_own_value(column) : type_of_mask(column),
                   fmt::format("peersync.pseudonym('{}', {}, {}, {}::{}{}, {}, '{}')", keyword_of(mask.kind),
                               pg::quoted_literal(mask.text), mask_key_parameter, value,
                               goes_as_text ? "text" : pg::type_name(element.type), brackets, type.max_length,
                               type.ceiling));
}

MaskedColumn built_in_mask(const policy::Mask& mask, const MaskTarget& target) {
    const bool is_unique = constraints_of(target).is_unique;
    const bool keeps_keys = masks::keeps_values_apart(mask.kind);
    masks::require_fit(mask, value_type_of(target.column), pg::type_name(base_of(target.column.type).type),
                       is_unique);
    // A unique index on a document usually reads a part that the paths leave alone.
    if (is_unique && !keeps_keys && mask.kind != MaskKind::json) {
        throw would_repeat();
    }
    return {.sql = pseudonym_sql(mask, target.column), .keeps_keys = keeps_keys};
}

std::string constant_mask_sql(const policy::Mask& mask, const MaskTarget& target) {
    if (constraints_of(target).is_unique) {
        throw would_repeat();
    }
    const std::string_view text = trimmed(mask.text);
    if (!is_array(target.column.type) || text.starts_with('{') || text.starts_with('[')) {
        return constant_sql(mask.text, type_of_own_value(target.column));
    }
    // This only checks that the constant fits an element.
    constant_sql(mask.text, element_of(type_of_own_value(target.column)));
    return pseudonym_sql(mask, target.column);
}

std::string null_sql(const MaskTarget& target) {
    const Constraints constraints = constraints_of(target);
    if (constraints.not_null) {
        throw Error{Reason::constraint_violation, "the column is NOT NULL"}.with_hint(
            R"(Give it "keep", "omit", "hash" or {{"constant": ...}}.)");
    }
    if (constraints.nulls_collide) {
        throw would_repeat();
    }
    return constant_sql(std::nullopt, type_of_mask(target.column));
}

} // namespace

MaskedColumn masked_column(const policy::Mask& mask, const MaskTarget& target) {
    switch (mask.kind) {
    case MaskKind::omit: return omitted_column(target.column);
    case MaskKind::sql: return {.sql = expression_sql(mask.text, target)};
    case MaskKind::null: return {.sql = null_sql(target)};
    case MaskKind::constant: return {.sql = constant_mask_sql(mask, target)};
    default: return built_in_mask(mask, target);
    }
}

MaskedColumn omitted_column(const Column& column) {
    return {.sql = cast_to(base_of(column.type), "NULL"), .is_omitted = true};
}

std::optional<MaskedColumn> derived_column(const std::vector<Oid>& parts, const Column& column,
                                           const std::map<std::string, MaskedColumn>& masks) {
    for (const Oid part : parts) {
        const pg::OpenRelation table{part, AccessShareLock};
        const std::vector<Column> columns = columns_of(table);
        const Column* generated = find_column(columns, column.name);
        if (generated == nullptr || !generated->is_generated) {
            continue;
        }
        std::vector<AttrNumber> inputs;
        const std::string expression = pg::generation_expression(table, generated->number, inputs);
        bool is_masked = false;
        bool is_omitted = false;
        for (const Column& input : columns) {
            if (masks.contains(input.name) && std::ranges::count(inputs, input.number) > 0) {
                is_masked = true;
                is_omitted = is_omitted || masks.at(input.name).is_omitted;
            }
        }
        if (is_masked) {
            // A partition's own expression says nothing about the rest of the table.
            return is_omitted || part != parts.front() || is_generated_by_lesser_code(part, *generated)
                       ? omitted_column(column)
                       : MaskedColumn{.sql = expression, .is_derived = true};
        }
    }
    return std::nullopt;
}

ValueKind value_kind_of(Oid type) {
    switch (type) {
    case INT2OID:
    case INT4OID:
    case INT8OID: return ValueKind::integer;
    case NUMERICOID: return ValueKind::decimal;
    case FLOAT4OID:
    case FLOAT8OID: return ValueKind::floating;
    case UUIDOID: return ValueKind::uuid;
    case BYTEAOID: return ValueKind::bytes;
    case DATEOID: return ValueKind::date;
    case TIMESTAMPOID:
    case TIMESTAMPTZOID: return ValueKind::timestamp;
    case INETOID: return ValueKind::inet;
    case CIDROID: return ValueKind::cidr;
    case JSONOID:
    case JSONBOID: return ValueKind::json;
    default: return pg::call(TypeCategory, type) == TYPCATEGORY_STRING ? ValueKind::text : ValueKind::other;
    }
}

masks::ValueType value_type_of(const Column& column) {
    const pg::ColumnType type = element_of(column.type);
    masks::ValueType result{.kind = value_kind_of(type.type), .ceiling = ceiling_of(type)};
    if ((type.type == VARCHAROID || type.type == BPCHAROID) && type.modifier >= VARHDRSZ) {
        result.max_length = type.modifier - VARHDRSZ;
    }
    return result;
}

bool are_masked_alike(const policy::Mask& one, const Column& of_one, const policy::Mask& other,
                      const Column& of_other) {
    // The SQL of two masks names different columns, so nothing can be said against it.
    if (one.kind == other.kind && (one.kind == MaskKind::keep || one.kind == MaskKind::sql)) {
        return true;
    }
    return one == other && (one.kind == MaskKind::constant || one.kind == MaskKind::omit ||
                            masks::is_alike_in(one, value_type_of(of_one), value_type_of(of_other)));
}

} // namespace peersync::tables
