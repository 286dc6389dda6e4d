// These types find the rows in which two tables differ, from digests of the rows and in one round trip.
//
// The sender sends a small Summary of its digests. From that summary and its own, the receiver estimates how
// many digests differ, and answers with a Sketch of that size: an invertible Bloom filter. The sender takes
// its own digests out of the sketch, and exactly those remain that only one side has. Summaries and sketches
// are sums, so the order of rows plays no part, and equal rows cancel one for one.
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

/// Writes each digest as 16 bytes, little-endian.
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
    /// Estimates how many digests only one of the two sides has, to within about 5%. The result is 0 only if
    /// the counts and the sums of the digests are equal.
    [[nodiscard]] std::int64_t estimate_difference(const Summary& other) const;

    static Summary from_json(const Json& json);
    [[nodiscard]] Json to_json() const;

private:
    std::int64_t rows_ = 0;
    Digest sum_;
    /// Each digest adds 1 or -1 to one counter. Digests that only one side has move the two sides' counters
    /// apart in a random walk, so the squares of the gaps add up to about the number of such digests.
    std::array<std::int64_t, 1024> counters_{};
};

struct Difference {
    std::vector<Digest> only_added;
    std::vector<Digest> only_removed;
};

class Sketch {
public:
    /// A sketch for this many digests just fits into the largest request that a sender accepts.
    static constexpr std::int64_t max_difference = 280'000;

    /// Makes a sketch from which about that many digests can be decoded, with room for an estimate that is
    /// too low.
    static Sketch for_difference(std::int64_t digests);

    void add(const Digest& digest) { apply(digest, 1); }
    void remove(const Digest& digest) { apply(digest, -1); }

    /// Returns nothing if more digests remain than the sketch can tell apart.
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
