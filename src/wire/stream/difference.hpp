// These types find the rows in which two tables differ, from digests of the rows.
//
// Two small Summaries tell about how many digests differ. A Sketch of that size is an invertible Bloom
// filter: when one side's sketch is taken from the other's, exactly those digests remain that only one side
// has. Summaries and sketches are sums. So the order of rows plays no part, equal rows cancel one for one,
// and a sum that was kept can be brought up to date from the rows that changed.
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
    void add(const Digest& digest) { apply(digest, 1); }
    void remove(const Digest& digest) { apply(digest, -1); }
    Summary& operator+=(const Summary& other);

    [[nodiscard]] std::int64_t rows() const { return rows_; }
    /// Estimates how many digests only one of the two sides has, to within about 5%. The result is 0 only if
    /// the counts and the sums of the digests are equal.
    [[nodiscard]] std::int64_t estimate_difference(const Summary& other) const;

    static Summary from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
    static Summary from_bytes(std::string_view bytes);
    [[nodiscard]] std::string to_bytes() const;

private:
    void apply(const Digest& digest, std::int64_t times) {
        const auto factor = static_cast<std::uint64_t>(times);
        rows_ += times;
        sum_ = {sum_.low + factor * digest.low, sum_.high + factor * digest.high};
        counters_[digest.low % counters_.size()] += (digest.high & 1U) != 0 ? times : -times;
    }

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

/// A difference of any size is sketched in slices of the digests, each of which fits in memory.
struct SketchShape {
    /// A sketch of this width is kept with a large table's digests. It folds into any width that divides it.
    static constexpr std::size_t kept_width = 11'520;
    static constexpr std::size_t max_width = 300'000;

    /// Returns a shape from which about that many digests can be decoded, also if the estimate is too low.
    static SketchShape for_difference(std::int64_t digests);

    [[nodiscard]] std::size_t slice_of(const Digest& digest) const {
        // These bits have next to no say in the digest's places.
        return slices == 1 ? 0 : ((digest.low & 0xFFFU) | (digest.high & 0xFFFU) << 12U) % slices;
    }

    std::size_t width;
    std::size_t slices;
};

class Sketch {
public:
    /// Release 0.1.0 posts its sketch, and one for this many digests just fits into the largest request.
    static constexpr std::int64_t max_posted_difference = 280'000;
    static std::size_t width_for_posting(std::int64_t difference);

    explicit Sketch(std::size_t width) : cells_(cells_per_digest * width) {}

    [[nodiscard]] std::size_t width() const { return cells_.size() / cells_per_digest; }

    void add(const Digest& digest) { apply(digest, 1); }
    void remove(const Digest& digest) { apply(digest, -1); }
    /// These two take a sketch whose width is a multiple of this one's.
    void add(const Sketch& other) { apply(other, 1); }
    void remove(const Sketch& other) { apply(other, -1); }

    /// Returns nothing if more digests remain than the sketch can tell apart.
    [[nodiscard]] std::optional<Difference> decode() &&;

    static constexpr std::size_t bytes_of(std::size_t width) {
        return width * cells_per_digest * sizeof(Cell);
    }
    static Sketch from_bytes(std::string_view bytes);
    [[nodiscard]] std::string to_bytes() const;

private:
    static constexpr std::size_t cells_per_digest = 4;

    struct Cell {
        Digest sum;
        /// A count in the low 16 bits, and above it a check that tells a lone digest from a sum of several.
        std::uint64_t tag = 0;

        void add(const Cell& other, int times);
    };

    void apply(const Digest& digest, int times);
    void apply(const Sketch& other, int times);
    [[nodiscard]] std::array<std::size_t, cells_per_digest> places_of(const Digest& digest) const;

    std::vector<Cell> cells_;
};

} // namespace peersync::wire
