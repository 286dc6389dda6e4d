// A code lets a peer connect without a token, and is short enough to be read out on the phone. No code
// contains a letter that looks like a digit.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace peersync::policy {

std::string new_code();

/// Reads a code in any letter case, with spaces and dashes anywhere. Returns nothing if the text is not a
/// code.
std::optional<std::string> read_code(std::string_view typed);

} // namespace peersync::policy
