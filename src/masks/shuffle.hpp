// Every mask is made from these keyed hashes and permutations. Receivers store masked values, so no result
// may ever change.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace peersync::masks {

using Wide = __uint128_t;
using Digest = std::array<unsigned char, 16>;

/// Keyed BLAKE2b. `key` has 16 to 64 bytes, and `use` keeps the results for different purposes unrelated.
Digest digest_of(std::string_view key, std::string_view use, std::string_view value);

/// SipHash, which is several times as fast. It suits a choice among few values, where results repeat anyway.
std::uint64_t keyed_number(const Digest& key, std::string_view value);

template <std::size_t Size>
Wide number_of(const std::array<unsigned char, Size>& bytes) {
    Wide number = 0;
    for (const unsigned char byte : bytes) {
        number = number << 8U | byte;
    }
    return number;
}

/// A keyed shuffle of the numbers below `size`: a Feistel network over SipHash, repeated until it is in
/// range.
class Shuffle {
public:
    static constexpr Wide max_size = Wide{1} << 120U;

    Shuffle(const Digest& key, Wide size, unsigned rounds = 10);

    /// The number that follows in shuffled order, which is never the number itself.
    [[nodiscard]] Wide next(Wide number) const { return walk((walk(number, false) + 1) % size_, true); }

private:
    [[nodiscard]] Wide walk(Wide number, bool backwards) const;
    [[nodiscard]] Wide permute(Wide number, bool backwards) const;
    [[nodiscard]] Wide noise(unsigned round, Wide half) const;

    Digest key_;
    Wide size_;
    unsigned rounds_;
    unsigned half_bits_ = 1;
};

} // namespace peersync::masks
