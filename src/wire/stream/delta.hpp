// These are the messages by which release 0.1.0 compares a table; later releases use rounds.hpp. They come
// between the start of a table and its rows, always in the order summary, sketch, verdict.
#pragma once

#include "wire/stream/difference.hpp"

namespace peersync::wire {

/// The sender's opening message, which travels in the row stream.
struct SummaryMessage {
    Summary summary;
    /// The route to which the receiver posts its answer. It leads to the worker that holds the snapshot, and
    /// can be used only once.
    std::string answer_route;

    static SummaryMessage from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

/// The receiver's answer. It either has the same rows, or sends a sketch of its digests, or does neither and
/// so asks for all rows.
struct SketchMessage {
    bool is_same = false;
    std::optional<Sketch> sketch = {};

    static SketchMessage from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

/// The sender's last message, again in the row stream. It lists the receiver's digests that the sender lacks,
/// and is followed by only the rows that the receiver lacks. If there is no list, all rows follow.
using Verdict = std::optional<std::vector<Digest>>;

std::string verdict_to_bytes(const Verdict& verdict);
Verdict verdict_from_bytes(std::string_view bytes);

constexpr std::string_view answer_route_prefix = "api/stream/answer/";

/// Returns the route that a sender has named for an answer. Throws if it is a route for anything else.
std::string checked_answer_route(std::string route);

} // namespace peersync::wire
