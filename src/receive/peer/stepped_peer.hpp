// A Peer that is also a SteppedPeer can serve a job in steps: many requests, from several processes, that
// read one snapshot of the sender. Each process has a peer of its own, which outlasts its transactions.
#pragma once

#include "wire/stream/step_messages.hpp"

namespace peersync::receive {

class SteppedPeer {
public:
    virtual ~SteppedPeer() = default;

    /// Makes all later calls part of a job. This comes before Peer::tables(). Returns false if the sender is
    /// too old for that.
    virtual bool work_for(const std::string& job) = 0;

    /// Has the sender hold a snapshot for all that the job will read, at least while this peer lives, and
    /// returns its name. The name is the same as in the job's last attempt only if the snapshot is.
    virtual std::string hold_snapshot(const wire::RowsRequest& whole) = 0;

    /// From now on Peer::rows() and cuts() read that snapshot, and throw `snapshot_lost` if it is gone. A
    /// table's filter is then unset, or made by wire::step_filter().
    virtual void read_from(const std::string& snapshot) = 0;

    /// Cuts may be uneven, and there may be none. Text is cut only if the sender's encoding is UTF-8.
    virtual wire::Cuts cuts(const wire::CutsRequest& request) = 0;

    /// Tells the sender that the job is over. It may be called again, and without any other call but
    /// work_for().
    virtual void release(bool is_completed) = 0;
};

} // namespace peersync::receive
