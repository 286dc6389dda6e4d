// These masks leave a part of the value: its rough date, its rough size, or a few characters. They work on
// text as PostgreSQL prints it, so a value gets the same mask in a column of its type, in text and in JSON.
#pragma once

#include "masks/shuffle.hpp"

#include <chrono>
#include <optional>
#include <string>

namespace peersync::masks {

/// Moves a count of days or seconds since 1970 by at least one, and at most `limit`. Different counts stay
/// different.
std::int64_t shuffled_nearby(const Digest& key, std::int64_t moment, std::int64_t limit);

/// Moves an ISO date by whole days, or an ISO timestamp by whole seconds: at least one, and at most `limit`.
/// Different values stay different. Returns nothing for other text, and for a date if `limit` is under a day.
std::optional<std::string> shifted(const Digest& key, std::string_view value, std::chrono::seconds limit);

/// Moves a number by at most `fraction` of itself, and keeps its decimal places. Its magnitude stays below
/// `ceiling`. Returns nothing for other text.
std::optional<std::string> noisy_decimal(const Digest& key, std::string_view value, double fraction,
                                         double ceiling);
/// Like noisy_decimal(), for a floating-point number, which has no fixed decimal places.
std::optional<std::string> noisy_float(const Digest& key, std::string_view value, double fraction,
                                       double ceiling);

/// Puts `*` for all but the first and last characters. A value that has no others is hidden whole.
std::string partial(std::string_view value, std::size_t first, std::size_t last);

} // namespace peersync::masks
