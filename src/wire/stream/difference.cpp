#include "wire/stream/difference.hpp"

#include "base/error.hpp"
#include "wire/common/base64.hpp"

#include <endian.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

namespace peersync::wire {
namespace {

constexpr std::size_t word_bytes = 8;
constexpr std::size_t cell_bytes = 3 * word_bytes;

void append_word(std::string& bytes, std::uint64_t word) {
    word = htole64(word);
    bytes.append(reinterpret_cast<const char*>(&word), word_bytes);
}

std::uint64_t take_word(std::string_view& bytes) {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes.data(), word_bytes);
    bytes.remove_prefix(word_bytes);
    return le64toh(word);
}

void require_size(bool holds, std::string_view what) {
    if (!holds) {
        throw Error{Reason::protocol_violation, "{} has the wrong size", what};
    }
}

/// This function must not be linear, or the tag of a sum would be the sum of the tags.
std::uint64_t tag_of(const Digest& digest) {
    constexpr std::uint64_t odd = 0x9E3779B97F4A7C15;
    std::uint64_t mixed = (digest.low ^ (digest.high >> 29U)) * odd;
    mixed = (mixed ^ (mixed >> 32U) ^ digest.high) * odd;
    return (mixed & ~std::uint64_t{0xFFFF}) | 1U;
}

} // namespace

std::string digests_to_bytes(const std::vector<Digest>& digests) {
    std::string bytes;
    for (const Digest& digest : digests) {
        append_word(bytes, digest.low);
        append_word(bytes, digest.high);
    }
    return bytes;
}

std::vector<Digest> digests_from_bytes(std::string_view bytes) {
    require_size(bytes.size() % (2 * word_bytes) == 0, "a list of digests");
    std::vector<Digest> digests;
    while (!bytes.empty()) {
        digests.push_back({take_word(bytes), take_word(bytes)});
    }
    return digests;
}

Summary& Summary::operator+=(const Summary& other) {
    rows_ += other.rows_;
    sum_ = {sum_.low + other.sum_.low, sum_.high + other.sum_.high};
    std::ranges::transform(counters_, other.counters_, counters_.begin(), std::plus{});
    return *this;
}

std::int64_t Summary::estimate_difference(const Summary& other) const {
    if (rows_ == other.rows_ && sum_ == other.sum_) {
        return 0;
    }
    double squares = 0;
    for (std::size_t i = 0; i < counters_.size(); ++i) {
        squares += std::pow(static_cast<double>(counters_[i]) - static_cast<double>(other.counters_[i]), 2);
    }
    return static_cast<std::int64_t>(std::clamp(squares, 1.0, 1e18));
}

Summary Summary::from_json(const Json& json) {
    Summary summary;
    summary.rows_ = json["rows"].integer();
    const std::vector<Digest> sum = digests_from_bytes(from_base64(json["sum"].string()).value_or(""));
    const std::vector<Json> counters = json["counters"].elements();
    require_size(summary.rows_ >= 0 && sum.size() == 1 && counters.size() == summary.counters_.size(),
                 "a summary");
    summary.sum_ = sum.front();
    std::ranges::transform(counters, summary.counters_.begin(), &Json::integer);
    return summary;
}

Json Summary::to_json() const {
    return Json::object({{"rows", rows_},
                         {"sum", to_base64(digests_to_bytes({sum_}))},
                         {"counters", std::vector(counters_.begin(), counters_.end())}});
}

Summary Summary::from_bytes(std::string_view bytes) {
    Summary summary;
    require_size(bytes.size() == (3 + summary.counters_.size()) * word_bytes, "a summary");
    summary.rows_ = static_cast<std::int64_t>(take_word(bytes));
    summary.sum_ = {take_word(bytes), take_word(bytes)};
    for (std::int64_t& counter : summary.counters_) {
        counter = static_cast<std::int64_t>(take_word(bytes));
    }
    require_size(summary.rows_ >= 0, "a summary");
    return summary;
}

std::string Summary::to_bytes() const {
    std::string bytes;
    append_word(bytes, rows_);
    bytes += digests_to_bytes({sum_});
    for (const std::int64_t counter : counters_) {
        append_word(bytes, counter);
    }
    return bytes;
}

SketchShape SketchShape::for_difference(std::int64_t digests) {
    // Decoding needs 1.3 cells a digest, or a width of 0.325. The rest covers four standard errors of the
    // estimate, and the bad luck of small numbers.
    const std::size_t needed = static_cast<std::size_t>(digests) * 2 / 5 + 100;
    const std::size_t slices = (needed - 1) / max_width + 1;
    std::size_t width = needed / slices;
    while (width < kept_width && kept_width % width != 0) {
        ++width;
    }
    return {.width = width, .slices = slices};
}

std::size_t Sketch::width_for_posting(std::int64_t difference) {
    return static_cast<std::size_t>(difference) * 17 / 40 + 100;
}

void Sketch::Cell::add(const Cell& other, int times) {
    const auto factor = static_cast<std::uint64_t>(times);
    sum = {sum.low + factor * other.sum.low, sum.high + factor * other.sum.high};
    tag += factor * other.tag;
}

std::array<std::size_t, Sketch::cells_per_digest> Sketch::places_of(const Digest& digest) const {
    // The digest gets one cell in each quarter of the sketch, chosen by 32 of its bits.
    const auto place = [&](std::size_t quarter, std::uint64_t bits) {
        return quarter * width() + (((bits & 0xFFFFFFFF) * width()) >> 32U);
    };
    return {place(0, digest.low), place(1, digest.low >> 32U), place(2, digest.high),
            place(3, digest.high >> 32U)};
}

void Sketch::apply(const Digest& digest, int times) {
    const Cell lone{digest, tag_of(digest)};
    for (const std::size_t place : places_of(digest)) {
        cells_[place].add(lone, times);
    }
}

// A place is a share of the width, so neighbouring cells of a wide sketch make one cell of a narrow one.
void Sketch::apply(const Sketch& other, int times) {
    require_size(other.width() % width() == 0, "a sketch");
    const std::size_t neighbours = other.width() / width();
    for (std::size_t i = 0; i < other.cells_.size(); ++i) {
        cells_[i / neighbours].add(other.cells_[i], times);
    }
}

std::optional<Difference> Sketch::decode() && {
    Difference difference;
    std::vector<std::size_t> candidates(cells_.size());
    std::iota(candidates.begin(), candidates.end(), 0);
    // Each decoded digest empties a cell for good, so a sketch that yields more digests than cells is forged.
    while (!candidates.empty() &&
           difference.only_added.size() + difference.only_removed.size() < cells_.size()) {
        const Cell cell = cells_[candidates.back()];
        candidates.pop_back();
        const Digest negated{-cell.sum.low, -cell.sum.high};
        const bool was_added = cell.tag == tag_of(cell.sum);
        if (was_added || -cell.tag == tag_of(negated)) {
            const Digest& digest = was_added ? cell.sum : negated;
            (was_added ? difference.only_added : difference.only_removed).push_back(digest);
            apply(digest, was_added ? -1 : 1);
            std::ranges::copy(places_of(digest), std::back_inserter(candidates));
        }
    }
    const bool is_empty =
        std::ranges::all_of(cells_, [](const Cell& cell) { return cell.tag == 0 && cell.sum == Digest{}; });
    return is_empty ? std::optional{std::move(difference)} : std::nullopt;
}

Sketch Sketch::from_bytes(std::string_view bytes) {
    require_size(!bytes.empty() && bytes.size() % (cells_per_digest * cell_bytes) == 0, "a sketch");
    Sketch sketch{bytes.size() / cell_bytes / cells_per_digest};
    for (Cell& cell : sketch.cells_) {
        cell = {{take_word(bytes), take_word(bytes)}, take_word(bytes)};
    }
    return sketch;
}

std::string Sketch::to_bytes() const {
    std::string bytes;
    bytes.reserve(cells_.size() * cell_bytes);
    for (const Cell& cell : cells_) {
        append_word(bytes, cell.sum.low);
        append_word(bytes, cell.sum.high);
        append_word(bytes, cell.tag);
    }
    return bytes;
}

} // namespace peersync::wire
