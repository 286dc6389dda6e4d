#include "wire/phoenix/values.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/base64.hpp"
#include "wire/common/element_text.hpp"

namespace peersync::wire::phoenix {
namespace {

constexpr std::string_view binary_key = "__phoenix_kit_binary__";
constexpr std::string_view unsupported_key = "__phoenix_kit_unsupported__";
constexpr std::size_t uuid_bytes = 16;
/// PostgreSQL's limit on the dimensions of an array.
constexpr int max_dimensions = 6;

bool is_json(std::string_view type) {
    return type == "json" || type == "jsonb";
}

std::string hex_of(std::string_view bytes) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string hex;
    for (const char c : bytes) {
        const auto byte = static_cast<unsigned char>(c);
        hex += {digits[byte >> 4U], digits[byte & 0xFU]};
    }
    return hex;
}

bool is_bit_string(std::string_view type) {
    return type == "bit" || type == "bit varying" || type == "varbit";
}

std::string bits_of(std::string_view bytes) {
    // The WebSocket sends bits that fill no whole byte as Elixir prints them, and cuts long ones short.
    if (bytes.starts_with("<<") && (bytes.ends_with(")>>") || bytes.ends_with("...>>"))) {
        throw Error{Reason::inexact_value,
                    "the sender cannot send a bit string that does not fill whole bytes"}
            .with_hint("Leave the column out with omit_columns.");
    }
    std::string bits;
    for (const char byte : bytes) {
        bits += fmt::format("{:08b}", static_cast<unsigned char>(byte));
    }
    return bits;
}

/// ISO 8601 calls 1 BC the year 0000, and 2 BC the year -0001.
std::string with_era(const std::string& text) {
    constexpr std::size_t year_digits = 4;
    const std::size_t start = text.starts_with('-') ? 1 : 0;
    if (text.find_first_not_of("0123456789", start) != start + year_digits ||
        text[start + year_digits] != '-') {
        return text;
    }
    const int year = std::stoi(text.substr(0, start + year_digits));
    return year > 0 ? text : fmt::format("{:04}{} BC", 1 - year, text.substr(start + year_digits));
}

std::string text_of_bytes(std::string_view bytes, std::string_view type) {
    if (is_bit_string(type)) {
        return bits_of(bytes);
    }
    std::string hex = hex_of(bytes);
    if (type != "uuid" || bytes.size() != uuid_bytes) {
        return "\\x" + hex;
    }
    for (const std::size_t position : {20, 16, 12, 8}) {
        hex.insert(position, "-");
    }
    return hex;
}

/// Bytes that happen to be valid UTF-8 come as a plain string.
std::string text_of_string(const std::string& text, std::string_view type) {
    if (type == "date" || type.starts_with("timestamp")) {
        return with_era(text);
    }
    const bool is_bytes =
        type == "bytea" || is_bit_string(type) || (type == "uuid" && text.size() == uuid_bytes);
    return is_bytes ? text_of_bytes(text, type) : text;
}

std::string text_of_object(const JsonText& value, std::string_view type) {
    if (const JsonText binary = value[binary_key]; !binary.is_null()) {
        const std::optional<std::string> bytes = from_base64(binary.string());
        if (!bytes) {
            throw Error{Reason::protocol_violation, "a binary value is not in base64"};
        }
        // Text that is not UTF-8 comes this way too. It is left unchanged, to be refused as invalid text.
        const bool is_text = type == "text" || type.starts_with("character");
        return is_text ? *bytes : text_of_bytes(*bytes, type);
    }
    if (const JsonText kind = value[unsupported_key]; !kind.is_null()) {
        throw Error{Reason::inexact_value, "the sender cannot send a value of its type {}",
                    printable(kind.string())}
            .with_hint("Leave the column out with omit_columns.");
    }
    return value["__type__"].is_null() ? std::string{value.raw()}
                                       : text_of_string(value["value"].string(), type);
}

std::string text_of_array(const JsonText& array, std::string_view element_type, int dimension) {
    std::vector<std::string> parts;
    for (const JsonText& element : array.elements()) {
        if (element.is_array() && !is_json(element_type) && dimension < max_dimensions) {
            parts.push_back(text_of_array(element, element_type, dimension + 1));
        } else {
            const std::optional<std::string> text = input_text(element, element_type);
            parts.push_back(text ? quoted_element(*text) : "NULL");
        }
    }
    return '{' + joined(parts, ",") + '}';
}

} // namespace

std::string binary_json(std::string_view bytes) {
    return fmt::format(R"({{"{}":"{}"}})", binary_key, to_base64(bytes));
}

std::optional<std::string> input_text(const JsonText& value, std::string_view type) {
    if (value.is_null()) {
        return std::nullopt;
    }
    if (is_json(type)) {
        return std::string{value.raw()};
    }
    if (value.is_array() && type.ends_with("[]")) {
        return text_of_array(value, type.substr(0, type.find('[')), 1);
    }
    if (value.is_string()) {
        return text_of_string(value.string(), type);
    }
    return value.is_object() ? text_of_object(value, type) : std::string{value.raw()};
}

std::string plain_json(const JsonText& value, std::string_view type) {
    const bool is_plain = is_json(type) || !(value.is_string() || value.is_object() || value.is_array());
    return is_plain ? std::string{value.raw()} : Json{input_text(value, type)}.dump();
}

} // namespace peersync::wire::phoenix
