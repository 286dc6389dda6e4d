// These limits are checked before a JSON text is parsed. Parsed JSON takes up to 80 times the memory of its
// text, so a limit on bytes is not enough.
#pragma once

#include <cstddef>
#include <string_view>

namespace peersync::wire {

/// The limit for any JSON, such as the description of a few hundred thousand columns.
constexpr std::size_t max_json_values = 4'000'000;
/// The limit for a request, which is parsed before we know who sent it.
constexpr std::size_t max_request_values = 500'000;

/// Throws `protocol_violation` for too many levels, and `request_too_large` for too many values.
void check_json_limits(std::string_view text, std::size_t max_values);

} // namespace peersync::wire
