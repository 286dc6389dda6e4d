// Finding the rows in which two tables differ, from digests of their rows and in one round trip.
//
// The sender sends a small Summary of its digests. From that and its own, the receiver estimates how many
// differ, and answers with a Sketch of that size: an invertible Bloom filter. The sender takes its own
// digests out of the sketch, and what remains are exactly those that only one side has. Both are sums, so the
// order of rows plays no part, and equal rows cancel one for one.
#pragma once

#include "wire/common/json.hpp"

#include <array>
#include <compare>

namespace peersync::wire {

struct Digest {
    std::uint64_t low = 0;
    std::uint64_t high = 0;

    auto operator<=>(const Digest&) const = default;
};

/// Digests as 16 bytes each, little-endian.
std::string digests_to_bytes(const std::vector<Digest>& digests);
std::vector<Digest> digests_from_bytes(std::string_view bytes);

class Summary {
public:
    void add(const Digest& digest) {
        ++rows_;
        sum_ = {sum_.low + digest.low, sum_.high + digest.high};
        counters_[digest.low % counters_.size()] += (digest.high & 1U) != 0 ? 1 : -1;
    }

    [[nodiscard]] std::int64_t rows() const { return rows_; }
    /// How many digests only one of the two has: none only if they are the same, else within about 5%.
    [[nodiscard]] std::int64_t estimate_difference(const Summary& other) const;

    static Summary from_json(const Json& json);
    [[nodiscard]] Json to_json() const;

private:
    std::int64_t rows_ = 0;
    Digest sum_;
    /// Each digest adds or takes one in one of them. Those that only one side has walk the two sides'
    /// counters apart at random, so the squares of the gaps add up to about their number.
    std::array<std::int64_t, 1024> counters_{};
};

struct Difference {
    std::vector<Digest> only_added;
    std::vector<Digest> only_removed;
};

class Sketch {
public:
    /// A request of the largest size holds this much.
    static constexpr std::int64_t max_difference = 280'000;

    /// Large enough to give back about that many digests, with room for an estimate that is too low.
    static Sketch for_difference(std::int64_t digests);

    void add(const Digest& digest) { apply(digest, 1); }
    void remove(const Digest& digest) { apply(digest, -1); }

    /// None if more digests remain than it can tell apart.
    [[nodiscard]] std::optional<Difference> decode() &&;

    static Sketch from_bytes(std::string_view bytes);
    [[nodiscard]] std::string to_bytes() const;

private:
    static constexpr std::size_t cells_per_digest = 4;

    struct Cell {
        Digest sum;
        /// A count in the low 16 bits, and above it a check that tells a lone digest from a sum of several.
        std::uint64_t tag = 0;
    };

    explicit Sketch(std::size_t cells) : cells_(cells) {}

    void apply(const Digest& digest, int times);
    [[nodiscard]] std::array<std::size_t, cells_per_digest> places_of(const Digest& digest) const;

    std::vector<Cell> cells_;
};

} // namespace peersync::wire
