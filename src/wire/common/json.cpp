// The only file that includes jansson.
//
// PostgreSQL exports a function named json_object too, and inside a server that one wins. So this file never
// calls it, and gets an empty object from the parser. The parser's own call is safe only if jansson was
// linked with -Bsymbolic-functions, which is checked before the parser runs.
#include "wire/common/json.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/json_limits.hpp"
#include "wire/common/symbol_binding.hpp"

#include <jansson.h>

#include <new>

namespace peersync::wire {
namespace {

int append_to_string(const char* bytes, std::size_t size, void* text) noexcept {
    try {
        static_cast<std::string*>(text)->append(bytes, size);
        return 0;
    } catch (const std::bad_alloc&) {
        return -1;
    }
}

void check_allocated(bool succeeded) {
    if (!succeeded) {
        throw std::bad_alloc{};
    }
}

void require_safe_parser() {
    static const auto unsafe = library_misbound_to("json_object", reinterpret_cast<const void*>(&json_loadb));
    if (unsafe) {
        throw Error{Reason::not_supported, "this build of jansson cannot be used inside PostgreSQL"}
            .with_detail("\"{}\" would call PostgreSQL's function json_object instead of its own.",
                         printable(*unsafe))
            .with_hint(
                "Install a jansson that is linked with -Wl,-Bsymbolic-functions, and restart the server.");
    }
}

} // namespace

Json::Json(bool value) : value_{json_boolean(value)} {}

Json::Json(std::int64_t value) : value_{json_integer(value)} {
    check_allocated(value_ != nullptr);
}

Json::Json(std::string_view value) : value_{json_stringn(value.empty() ? "" : value.data(), value.size())} {
    if (value_ == nullptr) {
        throw Error{Reason::invalid_argument, "text \"{}\" is not valid UTF-8", printable(value, 60)};
    }
}

Json::Json(const Json& other) : name_{other.name_} {
    value_ = json_incref(other.value_); // Last, since nothing may throw once it is counted.
}

Json::Json(Json&& other) noexcept
    : value_{std::exchange(other.value_, nullptr)}, name_{std::move(other.name_)} {}

Json& Json::operator=(Json other) noexcept {
    std::swap(value_, other.value_);
    std::swap(name_, other.name_);
    return *this;
}

Json::~Json() {
    json_decref(value_);
}

Json Json::adopt(json_t* value, std::string name) {
    Json json;
    json.value_ = value;
    json.name_ = std::move(name);
    return json;
}

Json Json::object(std::initializer_list<Member> members) {
    Json json = parse("{}");
    for (const auto& [key, value] : members) {
        json.set(key, value);
    }
    return json;
}

Json Json::array() {
    Json json = adopt(json_array());
    check_allocated(json.value_ != nullptr);
    return json;
}

Json Json::parse(std::string_view text) {
    require_safe_parser();
    text = trimmed(text);
    check_json_limits(text, max_json_values);
    json_error_t error{};
    json_t* value = json_loadb(text.empty() ? "" : text.data(), text.size(),
                               JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &error);
    if (value == nullptr) {
        // The rest of jansson's message quotes the input, which may be a secret.
        const std::string_view why{static_cast<const char*>(error.text)};
        throw Error{Reason::protocol_violation, "invalid JSON at line {}, column {}: {}", error.line,
                    error.column, printable(why.substr(0, why.find(" near ")))};
    }
    return adopt(value);
}

Json& Json::set(const std::string& key, const Json& value) {
    expect(is_object(), "an object");
    check_allocated(json_object_set(value_, key.c_str(), value.is_null() ? json_null() : value.value_) == 0);
    return *this;
}

void Json::push_back(const Json& value) {
    expect(is_array(), "an array");
    check_allocated(json_array_append(value_, value.is_null() ? json_null() : value.value_) == 0);
}

bool Json::is_null() const {
    return value_ == nullptr || json_is_null(value_);
}

bool Json::is_boolean() const {
    return json_is_boolean(value_);
}

bool Json::is_integer() const {
    return json_is_integer(value_);
}

bool Json::is_string() const {
    return json_is_string(value_);
}

bool Json::is_array() const {
    return json_is_array(value_);
}

bool Json::is_object() const {
    return json_is_object(value_);
}

Json Json::operator[](const std::string& key) const {
    expect(is_object(), "an object");
    return adopt(json_incref(json_object_get(value_, key.c_str())), key);
}

bool Json::boolean() const {
    expect(is_boolean(), "true or false");
    return json_is_true(value_);
}

std::int64_t Json::integer() const {
    expect(is_integer(), "a whole number");
    return json_integer_value(value_);
}

std::string Json::string() const {
    expect(is_string(), "a string");
    return {json_string_value(value_), json_string_length(value_)};
}

std::vector<Json> Json::elements() const {
    expect(is_array(), "an array");
    std::vector<Json> result;
    for (std::size_t i = 0; i < json_array_size(value_); ++i) {
        result.push_back(adopt(json_incref(json_array_get(value_, i)), fmt::format("{}[{}]", name_, i)));
    }
    return result;
}

std::vector<std::string> Json::strings() const {
    std::vector<std::string> result;
    for (const Json& element : elements()) {
        result.push_back(element.string());
    }
    return result;
}

std::vector<Json::Member> Json::members() const {
    expect(is_object(), "an object");
    std::vector<Member> result;
    for (void* at = json_object_iter(value_); at != nullptr; at = json_object_iter_next(value_, at)) {
        const std::string key = json_object_iter_key(at);
        result.emplace_back(key, (*this)[key]);
    }
    return result;
}

std::optional<std::int64_t> Json::optional_integer() const {
    return is_null() ? std::nullopt : std::optional{integer()};
}

std::optional<std::string> Json::optional_string() const {
    return is_null() ? std::nullopt : std::optional{string()};
}

std::string Json::dump() const {
    if (is_null()) {
        return "null";
    }
    std::string text;
    // With more digits, 0.1 would be written as 0.10000000000000001.
    constexpr std::size_t flags = JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15);
    check_allocated(json_dump_callback(value_, append_to_string, &text, flags) == 0);
    return text;
}

void Json::expect(bool holds, std::string_view kind) const {
    if (!holds) {
        const std::string subject =
            name_.empty() ? "the JSON value" : fmt::format("\"{}\"", printable(name_, 60));
        throw Error{Reason::protocol_violation, "{} must be {}", subject, kind};
    }
}

} // namespace peersync::wire
