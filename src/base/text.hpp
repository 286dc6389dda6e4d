// These functions tidy text that people type or peers send. None of them depends on the locale.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace peersync {

/// Removes the white space around the text, including no-break spaces and a byte-order mark.
std::string_view trimmed(std::string_view text);

/// Puts ASCII letters in lower case, as SQL folds identifiers.
std::string lowered(std::string_view text);

/// Counts the characters of UTF-8 text.
std::size_t character_count(std::string_view text);

/// Whether the text has the name as a whole word. Both must be in lower case.
bool mentions(std::string_view text, std::string_view name);

std::string joined(const std::vector<std::string>& parts, std::string_view separator = ", ");

/// Returns the parts between separators, trimmed, without the empty ones.
std::vector<std::string> split(std::string_view text, char separator);

/// Makes untrusted text fit for one line of a message: valid UTF-8, without control characters, and short.
std::string printable(std::string_view text, std::size_t max_bytes = 500);

} // namespace peersync
