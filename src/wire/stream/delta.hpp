// The messages of a comparison, which comes between the start of a table and its rows.
#pragma once

#include "wire/stream/difference.hpp"

namespace peersync::wire {

/// In the stream.
struct SummaryMessage {
    Summary summary;
    /// Where the receiver posts its answer. It reaches the very worker that holds the snapshot, and only
    /// once.
    std::string answer_route;

    static SummaryMessage from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

/// The receiver's answer: it has the same rows, or here is a sketch of its own, or it wants all rows.
struct SketchMessage {
    bool is_same = false;
    std::optional<Sketch> sketch = {};

    static SketchMessage from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

/// In the stream again: the receiver's digests that the sender lacks, and then only the rows that the
/// receiver lacks follow. Without a list, all rows do.
using Verdict = std::optional<std::vector<Digest>>;

std::string verdict_to_bytes(const Verdict& verdict);
Verdict verdict_from_bytes(std::string_view bytes);

constexpr std::string_view answer_route_prefix = "api/stream/answer/";

} // namespace peersync::wire
