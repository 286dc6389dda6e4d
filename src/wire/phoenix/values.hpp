// These functions convert row values to and from PhoenixKitSync's JSON. They work on the JSON's text, so a
// number never loses a digit.
#pragma once

#include "wire/common/json_text.hpp"

namespace peersync::wire::phoenix {

/// Returns the object in which the protocol wraps bytes.
std::string binary_json(std::string_view bytes);

/// Returns the text that PostgreSQL reads as the value, or nothing for NULL. `type` is the sender's type
/// without its modifier. Throws `inexact_value` where the sender has said that it cannot send a value.
std::optional<std::string> input_text(const JsonText& value, std::string_view type);

/// Returns the value as sync_export_records() shows it: bytes and wrapped values become their text.
std::string plain_json(const JsonText& value, std::string_view type);

} // namespace peersync::wire::phoenix
