// This unit sends the rows of a request, whatever protocol carries them. No row leaves before it is approved
// and paid for, all come from one snapshot, and the history records the outcome.
#pragma once

#include "send/download/attachments.hpp"
#include "send/download/delta.hpp"
#include "send/gate/gate.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::send {

/// Puts a download into a protocol's form.
class RowSink {
public:
    virtual ~RowSink() = default;

    virtual void start_table(const wire::TableRequest& table) = 0;
    virtual void write_rows(std::string_view batch, std::int64_t rows) = 0;
    /// Called before the end of a table whose page has more rows than its `piece`.
    virtual void stop_short(const std::vector<std::string>& /*last_key*/) {}
    virtual void end_table() = 0;
    [[nodiscard]] virtual std::int64_t bytes_written() const = 0;

    /// Returns null unless the protocol's requests can ask for a comparison.
    virtual DeltaReceiver* counterpart() { return nullptr; }
    /// Returns null unless the protocol's requests can ask for attachments.
    virtual AttachmentSink* attachments() { return nullptr; }
};

/// Sends the tables of a request that the gate has admitted. When it returns or throws, the history and the
/// counters are settled, so the peer finds them right once it has been told the outcome.
///
/// Returns whether an admin approved it. The further pieces of that download pass this as `is_approved`.
bool download(Gate& gate, wire::RowsRequest request, RowSink& sink, bool is_approved = false);

} // namespace peersync::send
