#include "tables/schema/mask_sql.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/sql/user_expression.hpp"
#include "policy/pseudonym.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <limits>

extern "C" {
#include <access/transam.h>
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
    return cast_to(type_of_mask(column),
                   fmt::format("peersync.pseudonym('{}', {}, {}, {})", keyword_of(pseudonym),
                               mask_key_parameter, text, max_length_of(base)));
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
    case MaskKind::constant:
        if (constraints_of(target).is_unique) {
            throw would_repeat();
        }
        return {.sql = constant_sql(mask.text, type_of_own_value(target.column))};
    default:
        return {.sql = pseudonym_sql(mask.kind, target.column, constraints_of(target).is_unique),
                .keeps_keys = true};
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

bool are_masked_alike(MaskKind one, const Column& of_one, MaskKind other, const Column& of_other) {
    // These two are cut to fit, so one sample shows whether both columns leave them the same room.
    const auto sample = [&](const Column& column) {
        return policy::pseudonym(pseudonym_for(one, TEXTOID), "any key will do here", "",
                                 max_length_of(base_of(column.type)));
    };
    return one == other &&
           ((one != MaskKind::email && one != MaskKind::name) || sample(of_one) == sample(of_other));
}

} // namespace peersync::tables
