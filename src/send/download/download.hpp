// This unit sends the rows of a request, whatever protocol carries them. No row leaves before it is approved
// and paid for, all come from one snapshot, and the history records the outcome.
#pragma once

#include "send/download/attachments.hpp"
#include "send/download/delta.hpp"
#include "send/download/held_snapshot.hpp"
#include "send/gate/gate.hpp"
#include "send/offer/locked_tables.hpp"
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

struct Trial {
    bool needs_approval = false;
    store::TableColumns unnoticed = {};
};

/// Finds every fault that the request itself has, before it costs a download or an admin's time.
Trial try_out(const Gate& gate, const wire::RowsRequest& request);
/// Tells the admin of the new columns that are about to leave without a mask.
void report_unnoticed(const Gate& gate, const Trial& trial);

/// Sends the tables of a request that the gate has admitted. When it returns or throws, the history and the
/// counters are settled, so the peer finds them right once it has been told the outcome.
///
/// Returns whether an admin approved it. The further pieces of that download pass this as `is_approved`.
bool download(Gate& gate, wire::RowsRequest request, RowSink& sink, bool is_approved = false);

/// What a request of a job in steps belongs to.
struct JobStep {
    store::JobDownload download;
    HeldSnapshot snapshot;
};

/// Sends the tables from the job's snapshot, and adds them to its download.
void download_step(Gate& gate, wire::RowsRequest request, RowSink& sink, const JobStep& step);

/// Calls `read` with the tables of a request in the job's snapshot. Throws `snapshot_lost`, and drops the
/// snapshot, if that no longer shows their rows, or shows them under other rules than a new one would.
void read_held_snapshot(const Gate& gate, const wire::RowsRequest& request, const JobStep& step,
                        const std::function<void(const LockedTables&)>& read);

/// Throws unless LockedTables::has_read_only_whole_tables(). A job then gets a new snapshot.
void require_whole_tables(const LockedTables& reading, const HeldSnapshot* held);

} // namespace peersync::send
