#include "tables/values/exact_cast.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "tables/schema/types.hpp"

extern "C" {
#include <catalog/pg_collation.h>
#include <catalog/pg_type.h>
#include <nodes/makefuncs.h>
#include <parser/parse_coerce.h>
#include <parser/parse_collate.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>
}

namespace peersync::tables {
namespace {

bool has_time_zone(Oid type) {
    return type == TIMESTAMPTZOID || type == TIMETZOID || type == TSTZRANGEOID || type == TSTZMULTIRANGEOID;
}

bool lacks_time_zone(Oid type) {
    return type == TIMESTAMPOID || type == TIMEOID || type == DATEOID || type == TSRANGEOID ||
           type == DATERANGEOID || type == TSMULTIRANGEOID || type == DATEMULTIRANGEOID;
}

/// Such a cast comes back to the same value under any one time zone, yet changes what the value means.
void refuse_rezoning(Oid from, Oid to) {
    const Oid source = scalar_of(from);
    const Oid target = scalar_of(to);
    if ((has_time_zone(source) && lacks_time_zone(target)) ||
        (lacks_time_zone(source) && has_time_zone(target))) {
        throw Error{Reason::type_mismatch, "values of type {} cannot become {} without assuming a time zone",
                    pg::type_name(from), pg::type_name(to)}
            .with_hint("Give the column the same type on both sides, or leave it out with omit_columns.");
    }
}

Node* cast_of(Node* value, Oid from, const pg::ColumnType& to) {
    return pg::call(coerce_to_target_type, nullptr, value, from, to.type, to.modifier, COERCION_EXPLICIT,
                    COERCE_EXPLICIT_CAST, -1);
}

Node* cast_through_text(Node* value, const pg::ColumnType& to) {
    CoerceViaIO* cast = pg::call([] { return makeNode(CoerceViaIO); });
    cast->arg = reinterpret_cast<Expr*>(value);
    cast->resulttype = to.type;
    cast->coerceformat = COERCE_EXPLICIT_CAST;
    cast->location = -1;
    return cast_of(reinterpret_cast<Node*>(cast), to.type, to);
}

/// PostgreSQL's cast keeps only 15 digits of a float, and turns a large OID into a negative integer and back.
bool cast_alters_unnoticed(Oid from, Oid to) {
    return ((from == FLOAT4OID || from == FLOAT8OID) && to == NUMERICOID) ||
           (from == OIDOID && to == INT4OID);
}

pg::Expression conversion(Oid from, const pg::ColumnType& to) {
    refuse_rezoning(from, to.type);
    Node* value = pg::Expression::argument({.type = from, .collation = pg::call(get_typcollation, from)});
    Node* cast =
        cast_alters_unnoticed(scalar_of(from), scalar_of(to.type)) ? nullptr : cast_of(value, from, to);
    if (cast == nullptr) {
        cast = cast_through_text(value, to);
    }
    pg::call(assign_expr_collations, nullptr, cast);
    return pg::Expression{cast};
}

} // namespace

ExactCast::ExactCast(const pg::ColumnType& from, const pg::ColumnType& to)
    : from_{from}, to_{to}, there_{conversion(from.type, to)}, back_{conversion(to.type, {from.type})},
      image_{from.type} {
    if (const Oid equality = pg::call(lookup_type_cache, from.type, TYPECACHE_EQ_OPR)->eq_opr;
        equality != InvalidOid) {
        pg::call(fmgr_info, pg::call(get_opcode, equality), &equality_.emplace());
    }
}

Datum ExactCast::operator()(Datum value) {
    bool is_null = false;
    const Datum result = there_.evaluate(is_null, value);
    const pg::Value after{to_.type, result, is_null};
    if (!is_null) {
        const Datum returned = back_.evaluate(is_null, result);
        if (!is_null && equal(value, returned)) {
            return result;
        }
    }
    throw inexact(pg::Value{from_.type, value, false}.as<std::string>(),
                  after.as<std::optional<std::string>>().value_or("null"), to_);
}

bool ExactCast::equal(Datum left, Datum right) {
    return equality_ ? DatumGetBool(pg::call(FunctionCall2Coll, &*equality_, C_COLLATION_OID, left, right))
                     : image_.same(left, right);
}

Error inexact(std::string_view before, std::string_view after, const pg::ColumnType& type) {
    constexpr std::size_t shown_bytes = 80;
    if (before == after) {
        return Error{Reason::inexact_value, R"(value "{}" has no exact form as {})",
                     printable(before, shown_bytes), pg::type_name(type.type, type.modifier)};
    }
    return Error{Reason::inexact_value, R"(value "{}" would become "{}" as {})",
                 printable(before, shown_bytes), printable(after, shown_bytes),
                 pg::type_name(type.type, type.modifier)};
}

} // namespace peersync::tables
