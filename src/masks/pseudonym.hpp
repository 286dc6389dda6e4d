// A pseudonym stands in for a real value. It depends only on the key and the value, so joins hold and a
// repeated pull changes nothing. Different values get different pseudonyms, so keys stay unique.
#pragma once

#include <optional>
#include <string>

namespace peersync::masks {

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

/// The length that a column needs for the pseudonym. A unique column must keep at least 62 bits of the hash.
int least_length(Pseudonym kind, bool is_unique);

/// `key` has 16 to 64 bytes. The result is ASCII, and no longer than `max_length` if the value is not.
std::string pseudonym(Pseudonym kind, std::string_view key, std::string_view value, std::size_t max_length);

/// Keeps the layout and the first two digits, which name the card's network, and ends in a valid check digit.
/// Returns nothing unless the value is 8 to 30 digits, with spaces or hyphens among them.
std::optional<std::string> card_number(std::string_view key, std::string_view value);

/// Returns another address of the same family, with the same prefix length, or nothing for other text.
std::optional<std::string> ip_address(std::string_view key, std::string_view value, bool is_network);

} // namespace peersync::masks
