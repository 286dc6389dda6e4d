#include "tables/values/record_writer.hpp"

#include "base/text.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/text_forms.hpp"
#include "tables/schema/money.hpp"
#include "tables/schema/types.hpp"
#include "wire/phoenix/values.hpp"

#include <algorithm>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_type.h>
#include <utils/array.h>
#include <utils/json.h>
#include <utils/lsyscache.h>
#include <utils/timestamp.h>
#include <utils/typcache.h>
#include <utils/uuid.h>
}

namespace peersync::tables {
namespace {

using wire::RecordForm;

std::string json_of(const pg::Value& value, RecordForm form);

bool is_own(RecordForm form) {
    return form == RecordForm::own || form == RecordForm::own_with_amounts;
}

std::string json_string(std::string_view text) {
    return wire::Json{text}.dump();
}

std::string text_of(const pg::Value& value) {
    FmgrInfo output = exact_output_of(value.type);
    return pg::from_server(pg::call(OutputFunctionCall, &output, value.datum));
}

/// JSON has no NaN, no infinity, and as jsonb no negative zero.
std::string number(const std::string& text) {
    const bool is_plain = text != "-0" && text.find_first_of("NI") == std::string::npos;
    return is_plain ? text : json_string(text);
}

std::string embedded(const pg::Value& value) {
    const std::string text = text_of(value);
    const bool is_ambiguous = trimmed(text) == "null" || text.find(verbatim_key) != std::string::npos;
    const bool would_change =
        value.type == JSONOID &&
        (text.find("\\u") != std::string::npos || value.converted_to(JSONBOID).as<std::string>() != text);
    return is_ambiguous || would_change ? wire::Json::object({{std::string{verbatim_key}, text}}).dump()
                                        : text;
}

std::string nested(std::span<const std::string> elements, std::span<const int> dimensions) {
    std::vector<std::string> parts;
    const std::size_t stride = dimensions.empty() ? 1 : elements.size() / dimensions.front();
    for (; !elements.empty(); elements = elements.subspan(stride)) {
        parts.push_back(dimensions.size() > 1 ? nested(elements.first(stride), dimensions.subspan(1))
                                              : elements.front());
    }
    return '[' + joined(parts, ",") + ']';
}

std::string array(const pg::Value& value, RecordForm form) {
    ArrayType* whole = pg::call([&] { return DatumGetArrayTypeP(value.datum); });
    const auto count = static_cast<std::size_t>(ARR_NDIM(whole));
    // JSON has no lower bounds, and could not tell an inner dimension from an element that is an array
    // itself.
    const Oid element = base_of({ARR_ELEMTYPE(whole)}).type;
    if (std::ranges::any_of(std::span{ARR_LBOUND(whole), count}, [](int bound) { return bound != 1; }) ||
        (count > 1 && (element == JSONOID || element == JSONBOID || scalar_of(element) != element))) {
        return json_string(text_of(value));
    }
    std::vector<std::string> elements;
    ArrayIterator iterator = pg::call(array_create_iterator, whole, 0, nullptr);
    for (pg::Value next{element}; pg::call(array_iterate, iterator, &next.datum, &next.is_null);) {
        elements.push_back(json_of(next, is_own(form) ? form : RecordForm::phoenix_channel));
    }
    return nested(elements, {ARR_DIMS(whole), count});
}

std::string composite(const pg::Value& value, RecordForm form) {
    TupleDesc shape = pg::call(lookup_rowtype_tupdesc_copy, value.type, -1);
    const pg::RowView row = pg::RowView::allocate(shape->natts);
    pg::call([&] {
        HeapTupleData tuple{};
        tuple.t_data = DatumGetHeapTupleHeader(value.datum);
        tuple.t_len = HeapTupleHeaderGetDatumLength(tuple.t_data);
        heap_deform_tuple(&tuple, shape, row.values, row.nulls);
    });
    std::vector<NamedValue> fields;
    for (int i = 0; i < shape->natts; ++i) {
        if (const auto* field = TupleDescAttr(shape, i); !field->attisdropped) {
            fields.push_back({pg::from_server(static_cast<const char*>(NameStr(field->attname))),
                              {field->atttypid, row.values[i], row.nulls[i]}});
        }
    }
    return record_of(fields, form);
}

/// Unset where PhoenixKit writes a value as we do.
std::optional<std::string> phoenix_json_of(const pg::Value& value, RecordForm form) {
    switch (value.type) {
    case NUMERICOID: return json_string(text_of(value));
    case JSONOID:
    case JSONBOID: return text_of(value);
    case BYTEAOID: return wire::phoenix::binary_json(value.as<pg::Bytes>().data);
    case UUIDOID:
        return form == RecordForm::phoenix_routes
                   ? std::optional{wire::phoenix::binary_json({DatumGetPointer(value.datum), UUID_LEN})}
                   : std::nullopt;
    case INTERVALOID: {
        const Interval* parts = DatumGetIntervalP(value.datum);
        return json_string(
            fmt::format("{} mons {} days {} microseconds", parts->month, parts->day, parts->time));
    }
    default: return std::nullopt;
    }
}

std::string json_of(const pg::Value& value, RecordForm form) {
    if (value.is_null) {
        return "null";
    }
    const pg::Value base{base_of({value.type}).type, value.datum, false};
    if (std::optional<std::string> json = is_own(form) ? std::nullopt : phoenix_json_of(base, form)) {
        return std::move(*json);
    }
    if (base.type == MONEYOID && form == RecordForm::own_with_amounts) {
        return to_amounts(pg::to_server(text_of(base)), MONEYOID);
    }
    switch (base.type) {
    case BOOLOID: return DatumGetBool(base.datum) ? "true" : "false";
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case FLOAT4OID:
    case FLOAT8OID:
    case NUMERICOID: return number(text_of(base));
    case TIMESTAMPOID:
    case TIMESTAMPTZOID:
        return json_string(pg::call(JsonEncodeDateTime, nullptr, base.datum, base.type, nullptr));
    case JSONOID:
    case JSONBOID: return embedded(base);
    default: break;
    }
    if (scalar_of(base.type) != base.type) {
        return array(base, form);
    }
    return pg::call(type_is_rowtype, base.type) ? composite(base, form) : json_string(text_of(base));
}

} // namespace

std::string record_of(const std::vector<NamedValue>& values, RecordForm form) {
    const pg::CanonicalText canonical;
    std::vector<std::string> members;
    members.reserve(values.size());
    for (const auto& [name, value] : values) {
        members.push_back(json_string(name) + ':' + json_of(value, form));
    }
    return '{' + joined(members, ",") + '}';
}

std::string exact_text_of(const pg::Value& value) {
    const pg::CanonicalText canonical;
    return text_of(value);
}

} // namespace peersync::tables
