// Row values in the protocol of PhoenixKitSync.
#pragma once

#include "wire/common/json_text.hpp"

namespace peersync::wire::phoenix {

/// The JSON for bytes.
std::string binary_json(std::string_view bytes);

/// The text that PostgreSQL reads as the value; none for NULL. `type` is the sender's, without its modifier.
/// Throws `inexact_value` where the sender has said that it cannot send a value.
std::optional<std::string> input_text(const JsonText& value, std::string_view type);

/// The value as sync_export_records() shows it: bytes and wrapped values become their text.
std::string plain_json(const JsonText& value, std::string_view type);

} // namespace peersync::wire::phoenix
