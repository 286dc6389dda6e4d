#include "tables/mask_sql.hpp"

#include "pg/encoding.hpp"
#include "pg/identity.hpp"
#include "pg/names.hpp"
#include "pg/text_forms.hpp"
#include "pg/user_expression.hpp"
#include "policy/pseudonym.hpp"
#include "tables/types.hpp"

#include <limits>

extern "C" {
#include <catalog/pg_type.h>
#include <parser/parse_coerce.h>
#include <utils/lsyscache.h>
}

namespace peersync::tables {
namespace {

using policy::MaskKind;
using policy::Pseudonym;

struct Constraints {
    bool not_null;
    bool is_unique;
};

Constraints constraints_of(const MaskTarget& target) {
    const pg::AsExtensionOwner owner;
    const pg::Row row =
        pg::query("SELECT * FROM peersync.column_constraints($1, $2)", target.parts, target.column.name)
            .at(0);
    return {.not_null = row.get<bool>("not_null"), .is_unique = row.get<bool>("is_unique")};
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

Pseudonym pseudonym_for(MaskKind kind, Oid type) {
    if (pg::call(TypeCategory, type) == TYPCATEGORY_STRING) {
        return kind == MaskKind::hash ? Pseudonym::text : parse_keyword<Pseudonym>(keyword_of(kind), "mask");
    }
    if ((type == INT2OID || type == INT4OID || type == INT8OID) &&
        (kind == MaskKind::hash || kind == MaskKind::phone)) {
        return Pseudonym::integer;
    }
    if ((type == UUIDOID || type == BYTEAOID) && kind == MaskKind::hash) {
        return type == UUIDOID ? Pseudonym::uuid : Pseudonym::text;
    }
    throw Error{Reason::type_mismatch, "{} does not work on type {}", keyword_of(kind), pg::type_name(type)}
        .with_hint(R"(Use "null", {{"constant": ...}} or {{"sql": ...}}.)");
}

int max_length_of(const pg::ColumnType& type) {
    const bool is_bounded = (type.type == VARCHAROID || type.type == BPCHAROID) && type.modifier >= VARHDRSZ;
    return is_bounded ? type.modifier - VARHDRSZ : std::numeric_limits<int>::max();
}

std::string pseudonym_sql(MaskKind kind, const Column& column, bool is_unique) {
    const pg::ColumnType base = base_of(column.type);
    const Pseudonym pseudonym = pseudonym_for(kind, base.type);
    if (const int needed = least_length(pseudonym, is_unique); max_length_of(base) < needed) {
        throw Error{Reason::type_mismatch, "{} needs {} characters{}", keyword_of(kind), needed,
                    is_unique ? " to stay unique" : ""}
            .with_hint("Use \"hash\", which fits any length.");
    }
    const std::string name = pg::quoted(column.name);
    // Values of citext that differ only in case are equal, and must stay so.
    const bool ignores_case = pg::type_name(base.type).ends_with(".citext");
    const std::string text = base.type == BYTEAOID ? fmt::format("encode({}, 'hex')", name)
                             : ignores_case        ? fmt::format("lower({}::text)", name)
                                                   : name + "::text";
    return cast_to(column.type, fmt::format("peersync.pseudonym('{}', {}, {}, {})", keyword_of(pseudonym),
                                            mask_key_parameter, text, max_length_of(base)));
}

std::string expression_sql(const std::string& text, const MaskTarget& target) {
    const pg::ResolvedExpression expression =
        pg::resolve_expression(text, target.table, target.table_name, target.column.type.type);
    if (expression.is_volatile) {
        throw Error{Reason::invalid_argument, "it calls a volatile function"}.with_hint(
            "A mask must give the same result at every pull. Use IMMUTABLE or STABLE functions.");
    }
    return cast_to(target.column.type, expression.sql);
}

} // namespace

MaskedColumn masked_column(const policy::Mask& mask, const MaskTarget& target) {
    switch (mask.kind) {
    case MaskKind::omit: return omitted_column(target.column);
    case MaskKind::sql: return {.sql = expression_sql(mask.text, target)};
    case MaskKind::null:
        if (constraints_of(target).not_null) {
            throw Error{Reason::constraint_violation, "the column is NOT NULL"}.with_hint(
                R"(Give it "keep", "omit", "hash" or {{"constant": ...}}.)");
        }
        return {.sql = constant_sql(std::nullopt, target.column.type)};
    case MaskKind::constant:
        if (constraints_of(target).is_unique) {
            throw Error{Reason::constraint_violation, "a unique index has the column"}.with_hint(
                "Use \"hash\", which stays unique.");
        }
        return {.sql = constant_sql(mask.text, target.column.type)};
    default: return {.sql = pseudonym_sql(mask.kind, target.column, constraints_of(target).is_unique)};
    }
}

MaskedColumn omitted_column(const Column& column) {
    return {.sql = cast_to(base_of(column.type), "NULL"), .is_omitted = true};
}

} // namespace peersync::tables
