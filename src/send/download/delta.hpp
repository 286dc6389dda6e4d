// The sender's half of wire/stream/difference.hpp.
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

    /// Waits for the answer.
    virtual wire::SketchMessage ask(const wire::Summary& summary) = 0;
    virtual void tell(const wire::Verdict& verdict) = 0;
};

/// Compares the rows of an export with the receiver's, and leaves in it only those that the receiver lacks.
/// `recheck` is called between batches, and before anything leaves.
/// Returns how many rows that is.
std::int64_t narrow_to_difference(tables::TableExport& rows, DeltaReceiver& receiver,
                                  const std::function<void()>& recheck);

} // namespace peersync::send
