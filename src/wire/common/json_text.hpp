// JsonText is a view of JSON that is cut into its parts but never converted, so a row's values stay exact.
// jansson would round their numbers, and jsonb refuses the NUL bytes that a PhoenixKit sender leaves in
// strings.
#pragma once

#include "wire/common/json.hpp"

namespace peersync::wire {

/// Only the parts that are asked for are checked; a malformed part throws `protocol_violation`.
class JsonText {
public:
    /// Null, which is also what an absent member reads as.
    JsonText() = default;
    explicit JsonText(std::string_view text);

    [[nodiscard]] bool is_null() const { return text_ == "null"; }
    [[nodiscard]] bool is_string() const { return text_.starts_with('"'); }
    [[nodiscard]] bool is_array() const { return text_.starts_with('['); }
    [[nodiscard]] bool is_object() const { return text_.starts_with('{'); }

    [[nodiscard]] std::string_view raw() const { return text_; }
    /// Returns a string's text, without its quotes and escapes.
    [[nodiscard]] std::string string() const;
    [[nodiscard]] std::vector<JsonText> elements() const;
    [[nodiscard]] std::vector<std::pair<std::string, JsonText>> members() const;
    [[nodiscard]] JsonText operator[](std::string_view key) const;

    /// Converts the value to Json. Do not use this for row values.
    [[nodiscard]] Json parsed() const;

private:
    [[nodiscard]] std::vector<JsonText> parts(char opening, char closing) const;

    std::string_view text_ = "null";
};

} // namespace peersync::wire
