// Json is a JSON value for control messages, and copies of it share the value. Its numbers are 64 bits wide,
// so row values must never pass through it; json_text.hpp is for those.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

struct json_t;

namespace peersync::wire {

/// Reading a value as the wrong kind throws `protocol_violation`, and names the member.
class Json {
public:
    using Member = std::pair<std::string, Json>;

    /// Null, which is also what an absent member reads as.
    Json() = default;
    // Implicit, so that messages can be written as literals.
    Json(bool value);
    Json(int value) : Json{std::int64_t{value}} {}
    Json(std::int64_t value);
    Json(std::string_view value);
    Json(const char* value) : Json{std::string_view{value}} {}
    Json(const std::string& value) : Json{std::string_view{value}} {}
    template <class T>
    Json(const std::optional<T>& value) : Json(value ? Json(*value) : Json()) {}
    template <class T>
    Json(const std::vector<T>& values) : Json(array()) {
        for (const T& value : values) {
            push_back(Json(value));
        }
    }

    Json(const Json& other);
    Json(Json&& other) noexcept;
    Json& operator=(Json other) noexcept;
    ~Json();

    static Json object(std::initializer_list<Member> members = {});
    static Json array();
    /// Skips a byte-order mark. Refuses repeated keys and deep nesting.
    static Json parse(std::string_view text);

    Json& set(const std::string& key, const Json& value);
    void push_back(const Json& value);

    [[nodiscard]] bool is_null() const;
    [[nodiscard]] bool is_boolean() const;
    [[nodiscard]] bool is_integer() const;
    [[nodiscard]] bool is_string() const;
    [[nodiscard]] bool is_array() const;
    [[nodiscard]] bool is_object() const;

    [[nodiscard]] Json operator[](const std::string& key) const;
    [[nodiscard]] bool boolean() const;
    [[nodiscard]] std::int64_t integer() const;
    [[nodiscard]] std::string string() const;
    [[nodiscard]] std::vector<Json> elements() const;
    [[nodiscard]] std::vector<std::string> strings() const;
    [[nodiscard]] std::vector<Member> members() const;

    /// Reads a boolean that counts as false if it is absent.
    [[nodiscard]] bool flag() const { return !is_null() && boolean(); }
    [[nodiscard]] std::optional<std::int64_t> optional_integer() const;
    [[nodiscard]] std::optional<std::string> optional_string() const;

    [[nodiscard]] std::string dump() const;

private:
    static Json adopt(json_t* value, std::string name = {});
    void expect(bool holds, std::string_view kind) const;

    json_t* value_ = nullptr;
    std::string name_;
};

} // namespace peersync::wire
