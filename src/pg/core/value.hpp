// Value converts between SQL values and C++ types. A Value only points into a memory context, whereas a
// string, vector or JSON read from it is a copy that outlives the context.
#pragma once

#include "pg/core/postgres.hpp"
#include "wire/common/json.hpp"

#include <chrono>
#include <optional>
#include <string>
#include <vector>

namespace peersync::pg {

/// A timestamptz. Its min() and max() are -infinity and infinity.
using Timestamp = std::chrono::sys_time<std::chrono::microseconds>;
/// An interval, with months of 30 days.
using Duration = std::chrono::microseconds;

/// A bytea.
struct Bytes {
    std::string data;
};

/// A datum with its type. What it points to lives in the memory context that it was made in.
struct Value {
    Oid type = InvalidOid;
    Datum datum = 0;
    bool is_null = true;

    /// Reads the value as a C++ type; use std::optional where it may be NULL. Any type can be read as a
    /// std::string, and any array as a vector of strings, which leaves out its NULLs.
    template <class T>
    [[nodiscard]] T as() const;

    /// Converts the value to another type, by way of its text.
    [[nodiscard]] Value converted_to(Oid other_type) const;
};

inline Value to_value(const Value& value) {
    return value;
}
Value to_value(bool value);
Value to_value(std::int32_t value);
Value to_value(std::int64_t value);
Value to_value(double value);
Value to_value(Oid value);
Value to_value(std::string_view value);
Value to_value(const Bytes& value);
Value to_value(Timestamp value);
Value to_value(Duration value);
Value to_value(const std::vector<std::string>& values);
Value to_value(const std::vector<Oid>& values);
Value to_value(const std::vector<std::int64_t>& values);
/// Makes a jsonb. JSON's null becomes SQL's NULL.
Value to_value(const wire::Json& value);
inline Value to_value(const char* value) {
    return to_value(std::string_view{value});
}
inline Value to_value(const std::string& value) {
    return to_value(std::string_view{value});
}
template <class T>
Value to_value(const std::optional<T>& value) {
    return value ? to_value(*value) : Value{.type = to_value(T{}).type};
}

namespace detail {

inline void read(const Value& value, Value& result) {
    result = value;
}
void read(const Value& value, bool& result);
void read(const Value& value, std::int32_t& result);
void read(const Value& value, std::int64_t& result);
void read(const Value& value, double& result);
void read(const Value& value, Oid& result);
void read(const Value& value, std::string& result);
void read(const Value& value, Bytes& result);
void read(const Value& value, Timestamp& result);
void read(const Value& value, Duration& result);
void read(const Value& value, std::vector<std::string>& result);
void read(const Value& value, std::vector<Oid>& result);
void read(const Value& value, wire::Json& result);
template <class T>
void read(const Value& value, std::optional<T>& result) {
    if (!value.is_null) {
        result = value.as<T>();
    }
}

} // namespace detail

template <class T>
T Value::as() const {
    T result{};
    detail::read(*this, result);
    return result;
}

/// Returns the time of the wall clock, not that of the transaction's start.
Timestamp now();

} // namespace peersync::pg
