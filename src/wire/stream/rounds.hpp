// These are the receiver's two answers in a round, which compares several tables in the same round trips.
// Whatever may be large travels in the row stream, or in pieces that an ordinary proxy lets through.
#pragma once

#include "wire/stream/difference.hpp"
#include "wire/stream/stream_messages.hpp"

#include <span>

namespace peersync::wire {

/// Returns the positions of the tables in the round that begins with `first`, which must be in a round.
std::vector<std::size_t> round_from(std::span<const TableRequest> tables, std::size_t first);

/// The answer to the summaries.
struct Estimates {
    /// For each table of the round, about how many digests differ. Nothing stands for a wish for all rows.
    std::vector<std::optional<std::int64_t>> differences;

    static Estimates from_json(const Json& json, std::size_t tables);
    [[nodiscard]] Json to_json() const;
};

/// Returns whether a sketch for this difference is any better than all the rows. A changed row makes two
/// digests, so it is not where half the rows differ.
bool is_worth_a_sketch(std::int64_t difference, std::int64_t rows);

/// A piece of the answer to the sketches.
struct Wishes {
    /// A piece with this many digests stays below the megabyte that nginx allows a request by default.
    static constexpr std::size_t max_digests = 40'000;

    struct Wish {
        /// The table's place in the round.
        std::size_t table;
        /// The digests of the rows to send. Nothing stands for all rows.
        std::optional<std::vector<Digest>> digests;
    };

    std::vector<Wish> wishes;
    bool is_last = true;

    static Wishes from_json(const Json& json, std::size_t tables);
    [[nodiscard]] Json to_json() const;
};

} // namespace peersync::wire
