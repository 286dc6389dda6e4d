#include "tables/schema/types.hpp"

#include "base/text.hpp"
#include "pg/core/encoding.hpp"

#include <algorithm>
#include <array>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/fmgroids.h>
#include <utils/lsyscache.h>
#include <utils/typcache.h>
}

namespace peersync::tables {
namespace {

struct Portable {
    Oid type;
    std::string_view name;
};

// Not here: the reg* types, which are OIDs; interval, whose infinity is a finite value before 17; and xml,
// whose binary form rewrites the declaration.
// clang-format off
constexpr auto portable_scalars = std::to_array<Portable>({
    {BOOLOID, "bool"}, {INT2OID, "int2"}, {INT4OID, "int4"}, {INT8OID, "int8"}, {FLOAT4OID, "float4"},
    {FLOAT8OID, "float8"}, {NUMERICOID, "numeric"}, {MONEYOID, "money"}, {OIDOID, "oid"},
    {TEXTOID, "text"}, {VARCHAROID, "varchar"}, {BPCHAROID, "bpchar"}, {CHAROID, "char"}, {NAMEOID, "name"},
    {BYTEAOID, "bytea"}, {UUIDOID, "uuid"}, {BITOID, "bit"}, {VARBITOID, "varbit"}, {PG_LSNOID, "pg_lsn"},
    {DATEOID, "date"}, {TIMEOID, "time"}, {TIMETZOID, "timetz"}, {TIMESTAMPOID, "timestamp"},
    {TIMESTAMPTZOID, "timestamptz"}, {JSONOID, "json"}, {JSONBOID, "jsonb"}, {TSVECTOROID, "tsvector"},
    {TSQUERYOID, "tsquery"}, {INETOID, "inet"}, {CIDROID, "cidr"}, {MACADDROID, "macaddr"},
    {MACADDR8OID, "macaddr8"}, {POINTOID, "point"}, {LINEOID, "line"}, {LSEGOID, "lseg"}, {BOXOID, "box"},
    {PATHOID, "path"}, {POLYGONOID, "polygon"}, {CIRCLEOID, "circle"}, {INT4RANGEOID, "int4range"},
    {INT8RANGEOID, "int8range"}, {NUMRANGEOID, "numrange"}, {DATERANGEOID, "daterange"}, {TSRANGEOID, "tsrange"},
    {TSTZRANGEOID, "tstzrange"}, {INT4MULTIRANGEOID, "int4multirange"}, {INT8MULTIRANGEOID, "int8multirange"},
    {NUMMULTIRANGEOID, "nummultirange"}, {DATEMULTIRANGEOID, "datemultirange"},
    {TSMULTIRANGEOID, "tsmultirange"}, {TSTZMULTIRANGEOID, "tstzmultirange"}});
// clang-format on

/// Returns InvalidOid for int2vector and oidvector, although they have elements.
Oid element_of_array(Oid type) {
    const Oid element = pg::call(get_element_type, type);
    return element != InvalidOid && pg::call(get_array_type, element) == type ? element : InvalidOid;
}

} // namespace

pg::ColumnType base_of(const pg::ColumnType& type) {
    pg::ColumnType base = type;
    base.type = pg::call(getBaseTypeAndTypmod, type.type, &base.modifier);
    return base;
}

Oid scalar_of(Oid type) {
    const Oid base = pg::call(getBaseType, type);
    const Oid element = element_of_array(base);
    return element == InvalidOid ? base : scalar_of(element);
}

std::optional<std::string> portable_name(Oid type) {
    const Oid element = element_of_array(type);
    const auto* found =
        std::ranges::find(portable_scalars, element == InvalidOid ? type : element, &Portable::type);
    if (found == portable_scalars.end()) {
        return std::nullopt;
    }
    return fmt::format("{}{}", element == InvalidOid ? "" : "_", found->name);
}

Oid portable_type_named(const std::string& name) {
    const bool is_array = name.starts_with('_');
    const auto* found = std::ranges::find(portable_scalars, name.substr(is_array ? 1 : 0), &Portable::name);
    if (found == portable_scalars.end()) {
        return InvalidOid;
    }
    return is_array ? pg::call(get_array_type, found->type) : found->type;
}

bool is_integer(Oid type) {
    return type == INT2OID || type == INT4OID || type == INT8OID;
}

bool are_interchangeable(Oid one, Oid other) {
    const auto is_plain_text = [](Oid type) { return type == TEXTOID || type == VARCHAROID; };
    return one == other || (is_integer(one) && is_integer(other)) ||
           (is_plain_text(one) && is_plain_text(other));
}

std::string field_names(Oid type) {
    const Oid scalar = scalar_of(type);
    if (pg::call(get_typtype, scalar) != TYPTYPE_COMPOSITE) {
        return {};
    }
    TupleDesc shape = pg::call(lookup_rowtype_tupdesc_copy, scalar, -1);
    std::vector<std::string> fields;
    for (int i = 0; i < shape->natts; ++i) {
        if (const auto* field = TupleDescAttr(shape, i); !field->attisdropped) {
            fields.push_back(pg::from_server(static_cast<const char*>(NameStr(field->attname))) +
                             field_names(field->atttypid));
        }
    }
    return '(' + joined(fields, ",") + ')';
}

FmgrInfo exact_output_of(Oid type) {
    FmgrInfo output{};
    pg::call([&] {
        Oid function = InvalidOid;
        bool is_varlena = false;
        getTypeOutputInfo(type, &function, &is_varlena);
        // xml is stored as text, and its own function drops the declaration.
        fmgr_info(function == F_XML_OUT ? F_TEXTOUT : function, &output);
    });
    return output;
}

} // namespace peersync::tables
