#include "masks/shuffle.hpp"

#include "base/error.hpp"

#include <sodium.h>

namespace peersync::masks {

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

std::uint64_t keyed_number(const Digest& key, std::string_view value) {
    std::array<unsigned char, crypto_shorthash_BYTES> output{};
    crypto_shorthash(output.data(), reinterpret_cast<const unsigned char*>(value.data()), value.size(),
                     key.data());
    std::uint64_t number = 0;
#pragma GCC unroll 8
    for (const unsigned char byte : output) {
        number = number << 8U | byte;
    }
    return number;
}

Shuffle::Shuffle(const Digest& key, Wide size, unsigned rounds) : key_{key}, size_{size}, rounds_{rounds} {
    while (Wide{1} << (2 * half_bits_) < size) {
        ++half_bits_;
    }
}

Wide Shuffle::walk(Wide number, bool backwards) const {
    do {
        number = permute(number, backwards);
    } while (number >= size_);
    return number;
}

Wide Shuffle::permute(Wide number, bool backwards) const {
    const Wide mask = (Wide{1} << half_bits_) - 1;
    std::array halves{number & mask, number >> half_bits_};
    for (unsigned step = 0; step < rounds_; ++step) {
        const unsigned round = backwards ? rounds_ - 1 - step : step;
        halves.at(round % 2) ^= noise(round, halves.at(1 - round % 2)) & mask;
    }
    return halves[1] << half_bits_ | halves[0];
}

Wide Shuffle::noise(unsigned round, Wide half) const {
    const auto low = static_cast<std::uint64_t>(half << 8U | round);
    std::array<char, 9> input{};
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; ++i) {
        input.at(i) = static_cast<char>(low >> (8 * i));
    }
    input.back() = static_cast<char>(half >> 56U);
    return keyed_number(key_, {input.data(), input.size()});
}

} // namespace peersync::masks
