// Text as people type it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace peersync {

/// Without the spaces around it, no-break spaces and a byte-order mark included.
std::string_view trimmed(std::string_view text);

/// ASCII letters in lower case, as SQL folds identifiers.
std::string lowered(std::string_view text);

std::string joined(const std::vector<std::string>& parts, std::string_view separator = ", ");

/// The parts between separators, trimmed, without the empty ones.
std::vector<std::string> split(std::string_view text, char separator);

/// Text that a stranger wrote, fit for one line of a message: valid UTF-8, no control characters, short.
std::string printable(std::string_view text, std::size_t max_bytes = 500);

} // namespace peersync
