// These functions write base64 in either alphabet. Reading accepts both, so a text is understood whichever
// way it was written.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace peersync::wire {

/// Uses the standard alphabet, with padding.
std::string to_base64(std::string_view bytes);

/// Uses the alphabet for URLs, without padding.
std::string to_base64url(std::string_view bytes);

/// Reads either alphabet, padded or not. Returns nothing if the text is not base64.
std::optional<std::string> from_base64(std::string_view text);

} // namespace peersync::wire
