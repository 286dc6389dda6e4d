// Codes are short enough to be read out on the phone. They leave out the letters that look like digits.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace peersync::policy {

std::string new_code();

/// Reads a code in any letter case, with spaces and dashes anywhere. Unset if it cannot be one.
std::optional<std::string> read_code(std::string_view typed);

} // namespace peersync::policy
