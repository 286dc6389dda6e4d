// This unit runs the sender's half of a comparison, as wire/stream/difference.hpp describes it. The receiver
// is told of a difference only if its rows can be sent; otherwise it gets the whole table.
#pragma once

#include "wire/stream/delta.hpp"

#include <functional>

namespace peersync::tables {
class TableExport;
} // namespace peersync::tables

namespace peersync::send {

/// The receiver at the other end of a stream.
class DeltaReceiver {
public:
    virtual ~DeltaReceiver() = default;

    /// Sends the summary and waits for the receiver's answer.
    virtual wire::SketchMessage ask(const wire::Summary& summary) = 0;
    virtual void tell(const wire::Verdict& verdict) = 0;
};

/// Compares the rows of an export with the receiver's, and leaves in it only those that the receiver lacks.
/// Returns how many rows that is. `recheck` is called between batches, and before anything leaves.
std::int64_t narrow_to_difference(tables::TableExport& rows, DeltaReceiver& receiver,
                                  const std::function<void()>& recheck);

} // namespace peersync::send
