#include "pg/core/value.hpp"

#include "pg/core/encoding.hpp"
#include "pg/core/guard.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <utils/array.h>
#include <utils/builtins.h>
#include <utils/lsyscache.h>
#include <utils/timestamp.h>
}

namespace peersync::pg {
namespace {

constexpr std::chrono::microseconds postgres_epoch =
    std::chrono::days{POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE};

Value present(Oid type, Datum datum) {
    return {.type = type, .datum = datum, .is_null = false};
}

Value parsed(Oid type, char* text) {
    return present(type, call([&] {
                       Oid input = InvalidOid;
                       Oid parameter = InvalidOid;
                       getTypeInputInfo(type, &input, &parameter);
                       return OidInputFunctionCall(input, text, parameter, -1);
                   }));
}

char* printed(const Value& value) {
    if (value.is_null) {
        throw Error{Reason::internal_error, "unexpected NULL value"};
    }
    return call([&] {
        Oid output = InvalidOid;
        bool is_varlena = false;
        getTypeOutputInfo(value.type, &output, &is_varlena);
        return OidOutputFunctionCall(output, value.datum);
    });
}

Datum datum_of(const Value& value, Oid type) {
    return !value.is_null && value.type == type ? value.datum : parsed(type, printed(value)).datum;
}

struct Layout {
    explicit Layout(Oid type) { call(get_typlenbyvalalign, type, &length, &by_value, &alignment); }

    int16 length = 0;
    bool by_value = false;
    char alignment = 0;
};

template <class T>
Value array_of(const std::vector<T>& values, Oid element_type) {
    std::vector<Datum> datums(values.size());
    std::ranges::transform(values, datums.begin(), [](const T& value) { return to_value(value).datum; });
    const Layout layout{element_type};
    const ArrayType* array = call(construct_array, datums.data(), static_cast<int>(datums.size()),
                                  element_type, layout.length, layout.by_value, layout.alignment);
    return present(call(get_array_type, element_type), PointerGetDatum(array));
}

template <class T>
std::vector<T> elements_of(const Value& value) {
    if (value.is_null || call(get_base_element_type, value.type) == InvalidOid) {
        throw Error{Reason::internal_error, "expected an array"};
    }
    ArrayType* array = call([&] { return DatumGetArrayTypeP(value.datum); });
    const Oid type = ARR_ELEMTYPE(array);
    const Layout layout{type};
    Datum* datums = nullptr;
    bool* nulls = nullptr;
    int count = 0;
    call(deconstruct_array, array, type, layout.length, layout.by_value, layout.alignment, &datums, &nulls,
         &count);
    std::vector<T> result;
    for (int i = 0; i < count; ++i) {
        if (!nulls[i]) {
            result.push_back(present(type, datums[i]).as<T>());
        }
    }
    return result;
}

} // namespace

Value Value::converted_to(Oid other_type) const {
    return is_null ? Value{.type = other_type} : present(other_type, datum_of(*this, other_type));
}

Value to_value(bool value) {
    return present(BOOLOID, BoolGetDatum(value));
}

Value to_value(std::int32_t value) {
    return present(INT4OID, Int32GetDatum(value));
}

Value to_value(std::int64_t value) {
    return present(INT8OID, Int64GetDatum(value));
}

Value to_value(double value) {
    return present(FLOAT8OID, Float8GetDatum(value));
}

Value to_value(Oid value) {
    return present(OIDOID, ObjectIdGetDatum(value));
}

Value to_value(std::string_view value) {
    return present(TEXTOID, PointerGetDatum(call(cstring_to_text, to_server(value))));
}

Value to_value(const Bytes& value) {
    const text* bytes =
        call(cstring_to_text_with_len, value.data.data(), static_cast<int>(value.data.size()));
    return present(BYTEAOID, PointerGetDatum(bytes));
}

Value to_value(Timestamp value) {
    const bool infinite = value == Timestamp::min() || value == Timestamp::max();
    const auto since_epoch = value.time_since_epoch() - (infinite ? Duration{} : postgres_epoch);
    return present(TIMESTAMPTZOID, TimestampTzGetDatum(since_epoch.count()));
}

Value to_value(Duration value) {
    auto* interval = static_cast<Interval*>(call(palloc0, sizeof(Interval)));
    interval->time = value.count();
    return present(INTERVALOID, PointerGetDatum(interval));
}

Value to_value(const std::vector<std::string>& values) {
    return array_of(values, TEXTOID);
}

Value to_value(const std::vector<Oid>& values) {
    return array_of(values, OIDOID);
}

Value to_value(const std::vector<std::int64_t>& values) {
    return array_of(values, INT8OID);
}

Value to_value(const wire::Json& value) {
    return value.is_null() ? Value{.type = JSONBOID} : parsed(JSONBOID, to_server(value.dump()));
}

Timestamp now() {
    return Timestamp{Duration{GetCurrentTimestamp()} + postgres_epoch};
}

namespace detail {

void read(const Value& value, bool& result) {
    result = DatumGetBool(datum_of(value, BOOLOID));
}

void read(const Value& value, std::int32_t& result) {
    result = DatumGetInt32(datum_of(value, INT4OID));
}

void read(const Value& value, std::int64_t& result) {
    result = DatumGetInt64(datum_of(value, INT8OID));
}

void read(const Value& value, double& result) {
    result = DatumGetFloat8(datum_of(value, FLOAT8OID));
}

void read(const Value& value, Oid& result) {
    const bool is_alias = value.type == REGCLASSOID || value.type == REGROLEOID || value.type == REGTYPEOID;
    result = DatumGetObjectId(datum_of(value, is_alias ? value.type : OIDOID));
}

void read(const Value& value, std::string& result) {
    result = from_server(printed(value));
}

void read(const Value& value, Bytes& result) {
    const Datum datum = datum_of(value, BYTEAOID);
    const bytea* bytes = call([&] { return DatumGetByteaPP(datum); });
    result.data.assign(VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes));
}

void read(const Value& value, Timestamp& result) {
    const Duration since_epoch{DatumGetTimestampTz(datum_of(value, TIMESTAMPTZOID))};
    if (since_epoch == Duration::min()) {
        result = Timestamp::min();
    } else {
        result = Timestamp{std::min(since_epoch, Duration::max() - postgres_epoch) + postgres_epoch};
    }
}

void read(const Value& value, Duration& result) {
    const Interval* interval = DatumGetIntervalP(datum_of(value, INTERVALOID));
    const double days = static_cast<double>(interval->month) * DAYS_PER_MONTH + interval->day;
    const double microseconds = days * USECS_PER_DAY + static_cast<double>(interval->time);
    // A longer interval is cut to a century, which can be added to any clock without overflow.
    constexpr double century = 36525.0 * USECS_PER_DAY;
    result = Duration{static_cast<std::int64_t>(std::clamp(microseconds, -century, century))};
}

void read(const Value& value, std::vector<std::string>& result) {
    result = elements_of<std::string>(value);
}

void read(const Value& value, std::vector<Oid>& result) {
    result = elements_of<Oid>(value);
}

void read(const Value& value, wire::Json& result) {
    if (!value.is_null) {
        result = wire::Json::parse(value.as<std::string>());
    }
}

} // namespace detail
} // namespace peersync::pg
