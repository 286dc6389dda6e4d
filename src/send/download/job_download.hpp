// This unit serves a peer's job that takes one download in many requests. The whole is approved, charged and
// entered in the history once, when its snapshot is taken. No later request can reach a table, a column or a
// row beyond that, and each is charged for its records as any other is.
#pragma once

#include "send/download/download.hpp"
#include "wire/stream/step_messages.hpp"

namespace peersync::send {

/// Returns the name of the snapshot that the job's steps are to read. It is the same as before if that is
/// still held.
std::string hold_for_job(Gate& gate, const std::string& job, wire::RowsRequest request);

/// These two throw `snapshot_lost` unless `snapshot` is the one that is held for the job.
void download_step_of_job(Gate& gate, const std::string& job, const std::string& snapshot,
                          wire::RowsRequest request, RowSink& sink);
wire::Cuts cuts_for_job(Gate& gate, const std::string& job, const std::string& snapshot,
                        const wire::CutsRequest& request);

/// Does nothing if the job has no download.
void release_job(const Gate& gate, const std::string& job, bool is_completed);

} // namespace peersync::send
