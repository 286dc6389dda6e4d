#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace peersync::wire {

/// The standard alphabet, padded.
std::string to_base64(std::string_view bytes);

/// The alphabet for URLs, without padding.
std::string to_base64url(std::string_view bytes);

/// Reads either alphabet, padded or not.
std::optional<std::string> from_base64(std::string_view text);

} // namespace peersync::wire
