#include "masks/pseudonym.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "masks/shuffle.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>

namespace peersync::masks {
namespace {

constexpr std::string_view digits = "0123456789";
constexpr std::string_view small_letters = "abcdefghijklmnopqrstuvwxyz";
constexpr std::string_view capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
constexpr std::size_t hash_length = 16;
// Both domains are reserved, so no mail to a pseudonym can reach anyone.
constexpr std::string_view mail_domain = "@example.com";
constexpr std::string_view short_mail_domain = "@x.test";
constexpr std::string_view name_shape = "Cvcvcvcv Cvcvcvcvcvcv";

/// Takes the lowest digit off `number`, in the base and the spelling of `alphabet`.
char draw(Wide& number, std::string_view alphabet) {
    const char drawn = alphabet[static_cast<std::size_t>(number % alphabet.size())];
    number /= alphabet.size();
    return drawn;
}

bool is_ascii(std::string_view text) {
    return std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; });
}

/// Returns the alphabet that the character belongs to, which is empty for punctuation.
std::string_view alphabet_of(char c) {
    for (const std::string_view alphabet : {digits, small_letters, capitals}) {
        if (alphabet.front() <= c && c <= alphabet.back()) {
            return alphabet;
        }
    }
    return {};
}

std::string hashed(std::string_view key, std::string_view use, std::string_view value, std::size_t length) {
    Wide number = number_of(digest_of(key, use, value));
    std::string text(std::min(length, hash_length), ' ');
    std::ranges::generate(text, [&] { return draw(number, "0123456789abcdefghijklmnopqrstuvwxyz"); });
    return text;
}

/// Reads the letters and digits as one number, and shuffles it among all values of the same shape. Letter
/// case is carried over, so values that differ only in case get pseudonyms that do too. Returns nothing if
/// there are too many values of that shape.
std::optional<std::string> permuted(std::string_view key, std::string_view value) {
    std::string shape;
    Wide number = 0;
    Wide size = 1;
    for (const char c : value) {
        const std::string_view alphabet = alphabet_of(c);
        shape += alphabet.empty() ? c : alphabet.front();
        if (!alphabet.empty()) {
            number += size * alphabet.find(c);
            size *= alphabet.size();
        }
        if (size > Shuffle::max_size) {
            return std::nullopt;
        }
    }
    number = Shuffle{digest_of(key, "shape", lowered(shape)), size}.next(number);
    for (char& c : shape) {
        c = alphabet_of(c).empty() ? c : draw(number, alphabet_of(c));
    }
    return shape;
}

std::string permuted_or_hashed(std::string_view key, std::string_view value, bool may_permute,
                               std::size_t max_length) {
    const std::optional<std::string> result =
        may_permute && is_ascii(value) ? permuted(key, value) : std::nullopt;
    return result ? *result : hashed(key, "text", value, max_length);
}

std::string email(std::string_view key, std::string_view value, std::size_t max_length) {
    const std::string_view domain =
        max_length >= hash_length + mail_domain.size() ? mail_domain : short_mail_domain;
    return hashed(key, "email", value, max_length - std::min(max_length, domain.size())) +
           std::string{domain};
}

std::string name(std::string_view key, std::string_view value, std::size_t max_length) {
    Wide number = number_of(digest_of(key, "name", value));
    std::string text{trimmed(name_shape.substr(0, max_length))};
    for (char& c : text) {
        if (c != ' ') {
            c = draw(number, c == 'v' ? "aeiou" : c == 'c' ? "bdfghjklmnprstvz" : "BDFGHJKLMNPRSTVZ");
        }
    }
    return text;
}

std::int64_t permuted_integer(std::string_view key, std::int64_t value) {
    if (value == 0) {
        return 0;
    }
    // The complement, unlike the absolute value, maps each type's negative numbers onto the rest of its
    // range.
    const bool is_negative = value < 0;
    const auto magnitude = static_cast<Wide>(is_negative ? ~value : value);
    Wide start = is_negative ? 0 : 1;
    Wide end = Wide{1} << 15U;
    while (magnitude >= end) {
        start = end;
        end = end * end * 2;
    }
    const Digest range_key = digest_of(key, is_negative ? "negative" : "positive",
                                       std::to_string(static_cast<std::int64_t>(start)));
    const auto result =
        static_cast<std::int64_t>(start + Shuffle{range_key, end - start}.next(magnitude - start));
    return is_negative ? ~result : result;
}

std::string integer(std::string_view key, std::string_view value) {
    std::int64_t number = 0;
    if (std::from_chars(value.data(), value.data() + value.size(), number).ec != std::errc{}) {
        throw Error{Reason::invalid_argument, "the value to mask is not an integer"};
    }
    return std::to_string(permuted_integer(key, number));
}

std::string uuid(std::string_view key, std::string_view value) {
    Wide number = number_of(digest_of(key, "uuid", value));
    std::string text = "xxxxxxxx-xxxx-4xxx-vxxx-xxxxxxxxxxxx";
    for (char& c : text) {
        c = c == 'x' ? draw(number, "0123456789abcdef") : c == 'v' ? draw(number, "89ab") : c;
    }
    return text;
}

/// The digit that makes the Luhn sum of `payload`, with that digit after it, a multiple of ten.
char check_digit_for(std::string_view payload) {
    int sum = 0;
    for (std::size_t i = 0; i < payload.size(); ++i) {
        const int weighted = (payload[payload.size() - 1 - i] - '0') * (i % 2 == 0 ? 2 : 1);
        sum += weighted / 10 + weighted % 10;
    }
    return digits[(10 - sum % 10) % 10];
}

} // namespace

int least_length(Pseudonym kind, bool is_unique) {
    constexpr int unique_hash_length = 12;
    if (kind == Pseudonym::email) {
        return static_cast<int>(short_mail_domain.size()) + (is_unique ? unique_hash_length : 1);
    }
    return kind == Pseudonym::name && is_unique ? static_cast<int>(name_shape.size()) : 1;
}

std::string pseudonym(Pseudonym kind, std::string_view key, std::string_view value, std::size_t max_length) {
    switch (kind) {
    case Pseudonym::text: return permuted_or_hashed(key, value, value.size() < hash_length, max_length);
    case Pseudonym::phone: return permuted_or_hashed(key, value, true, max_length);
    case Pseudonym::email: return email(key, value, max_length);
    case Pseudonym::name: return name(key, value, max_length);
    case Pseudonym::integer: return integer(key, value);
    case Pseudonym::uuid: break;
    }
    return uuid(key, value);
}

std::optional<std::string> card_number(std::string_view key, std::string_view value) {
    constexpr std::size_t network_digits = 2;
    std::string number;
    std::ranges::copy_if(value, std::back_inserter(number), [](char c) { return alphabet_of(c) == digits; });
    if (value.find_first_not_of("0123456789 -") != std::string_view::npos || number.size() < 8 ||
        number.size() > 30) {
        return std::nullopt;
    }
    const std::string_view payload = std::string_view{number}.substr(0, number.size() - 1);
    // Numbers that differ only in their check digit are shuffled differently, so that they stay apart.
    const int check_error = (number.back() - check_digit_for(payload) + 10) % 10;
    std::string masked{payload.substr(0, network_digits)};
    masked +=
        permuted(fmt::format("{}{}", check_error, key.substr(0, 63)), payload.substr(network_digits)).value();
    masked += check_digit_for(masked);
    std::string result{value};
    auto next = masked.begin();
    std::ranges::transform(result, result.begin(),
                           [&](char c) { return alphabet_of(c) == digits ? *next++ : c; });
    return result;
}

std::optional<std::string> ip_address(std::string_view key, std::string_view value, bool is_network) {
    const std::string address{value.substr(0, value.find('/'))};
    const std::string_view suffix = value.substr(address.size());
    const int family = address.find(':') == std::string::npos ? AF_INET : AF_INET6;
    const unsigned width = family == AF_INET ? 32 : 128;
    unsigned prefix = width;
    Digest bytes{};
    const char* end = suffix.data() + suffix.size();
    if (inet_pton(family, address.c_str(), bytes.data()) != 1 || suffix == "/" ||
        (!suffix.empty() && std::from_chars(suffix.data() + 1, end, prefix).ptr != end) || prefix > width) {
        return std::nullopt;
    }
    // The first 16 bits of an IPv6 address say what kind it is. A network has no bits after its prefix.
    const unsigned first = family == AF_INET ? 0 : 16;
    const unsigned last = std::max(is_network ? prefix : width, first);
    const Wide size = Wide{1} << (last - first);
    Wide number = number_of(bytes);
    const Wide part = last == first ? 0 : number >> (128 - last) & (size - 1);
    const Shuffle shuffle{digest_of(key, "ip", fmt::format("{}/{}", width, last)), size};
    number ^= last == first ? 0 : (part ^ shuffle.next(part)) << (128 - last);
    for (auto byte = bytes.rbegin(); byte != bytes.rend(); ++byte, number >>= 8U) {
        *byte = static_cast<unsigned char>(number);
    }
    std::array<char, INET6_ADDRSTRLEN> text{};
    return inet_ntop(family, bytes.data(), text.data(), text.size()) + std::string{suffix};
}

} // namespace peersync::masks
