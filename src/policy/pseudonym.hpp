// A pseudonym stands in for a real value. It depends only on the key and the value, so joins hold and a
// repeated pull changes nothing. Different values get different pseudonyms, so keys stay unique.
#pragma once

#include "base/keyword.hpp"

namespace peersync::policy {

enum class Pseudonym {
    /// 16 letters and digits. A shorter ASCII value is permuted as a phone number is, so that the pseudonym
    /// fits wherever the value does.
    text,
    email,
    /// Two words of made-up syllables.
    name,
    /// Digits become digits and letters letters; the rest stays.
    phone,
    /// A permutation that keeps the sign, zero, and the narrowest integer type that holds the value.
    integer,
    uuid,
};

constexpr auto keywords(Pseudonym /*unused*/) {
    return std::array{"text", "email", "name", "phone", "integer", "uuid"};
}

/// The length that a column needs for the pseudonym. A unique column must keep at least 62 bits of the hash.
int least_length(Pseudonym kind, bool is_unique);

/// `key` has 16 to 64 bytes. The result is ASCII, and no longer than `max_length` if the value is not.
std::string pseudonym(Pseudonym kind, std::string_view key, std::string_view value, std::size_t max_length);

} // namespace peersync::policy
