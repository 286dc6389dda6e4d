#include "policy/pseudonym.hpp"

#include <sodium.h>

#include <algorithm>
#include <charconv>
#include <cstdint>

namespace peersync::policy {
namespace {

using Wide = __uint128_t;
using Digest = std::array<unsigned char, 16>;

constexpr std::string_view digits = "0123456789";
constexpr std::string_view small_letters = "abcdefghijklmnopqrstuvwxyz";
constexpr std::string_view capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
constexpr std::size_t hash_length = 16;
// Both domains are reserved, so no mail to a pseudonym can reach anyone.
constexpr std::string_view mail_domain = "@example.com";
constexpr std::string_view short_mail_domain = "@x.test";
constexpr std::string_view name_shape = "Cvcvcvcv Cvcvcvcvcvcv";

/// Keyed BLAKE2b. `use` keeps the results for different purposes unrelated.
Digest digest_of(std::string_view key, std::string_view use, std::string_view value) {
    const std::string message = std::string{use} + ':' + std::string{value};
    Digest digest{};
    if (key.size() < crypto_generichash_KEYBYTES_MIN ||
        crypto_generichash(digest.data(), digest.size(),
                           reinterpret_cast<const unsigned char*>(message.data()), message.size(),
                           reinterpret_cast<const unsigned char*>(key.data()), key.size()) != 0) {
        throw Error{Reason::invalid_argument, "the key of a mask must have 16 to 64 bytes"};
    }
    return digest;
}

template <std::size_t Size>
Wide number_of(const std::array<unsigned char, Size>& bytes) {
    Wide number = 0;
    for (const unsigned char byte : bytes) {
        number = number << 8U | byte;
    }
    return number;
}

/// Takes the lowest digit off `number`, in the base and the spelling of `alphabet`.
char draw(Wide& number, std::string_view alphabet) {
    const char drawn = alphabet[static_cast<std::size_t>(number % alphabet.size())];
    number /= alphabet.size();
    return drawn;
}

/// A keyed shuffle of the numbers below `size`: a Feistel network over SipHash, repeated until it is in
/// range.
class Shuffle {
public:
    static constexpr Wide max_size = Wide{1} << 120U;

    Shuffle(const Digest& key, Wide size) : key_{key}, size_{size} {
        while (Wide{1} << (2 * half_bits_) < size) {
            ++half_bits_;
        }
    }

    /// The number that follows in shuffled order, which is never the number itself.
    [[nodiscard]] Wide next(Wide number) const { return walk((walk(number, false) + 1) % size_, true); }

private:
    static constexpr unsigned rounds = 10;

    [[nodiscard]] Wide walk(Wide number, bool backwards) const {
        do {
            number = permute(number, backwards);
        } while (number >= size_);
        return number;
    }

    [[nodiscard]] Wide permute(Wide number, bool backwards) const {
        const Wide mask = (Wide{1} << half_bits_) - 1;
        std::array halves{number & mask, number >> half_bits_};
        for (unsigned step = 0; step < rounds; ++step) {
            const unsigned round = backwards ? rounds - 1 - step : step;
            halves.at(round % 2) ^= noise(round, halves.at(1 - round % 2)) & mask;
        }
        return halves[1] << half_bits_ | halves[0];
    }

    [[nodiscard]] Wide noise(unsigned round, Wide half) const {
        std::array<unsigned char, 9> input{};
        Wide rest = half << 8U | round;
        for (unsigned char& byte : input) {
            byte = static_cast<unsigned char>(rest);
            rest >>= 8U;
        }
        std::array<unsigned char, crypto_shorthash_BYTES> output{};
        crypto_shorthash(output.data(), input.data(), input.size(), key_.data());
        return number_of(output);
    }

    Digest key_;
    Wide size_;
    unsigned half_bits_ = 1;
};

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

} // namespace peersync::policy
