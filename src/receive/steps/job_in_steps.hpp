// This unit runs one attempt at a job in steps, from the schema to the job's completion. README.md says why
// the result is that of a pull, however many attempts it takes.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "receive/steps/stepped_job.hpp"
#include "store/background/pull_history.hpp"

namespace peersync::receive {

/// Call this outside a transaction. `autonomous_writer` commits new labels while the job waits. If it throws,
/// `history` has the counts of all steps that have committed, and the caller records the failure.
void run_in_steps(const SteppedJob& job, net::Client& client, store::PullHistory& history,
                  store::AutonomousWriter& autonomous_writer);

/// Tells the sender that a job has failed for good or has been cancelled, so that it lets go of the snapshot
/// at once. If that fails, the sender does so later by itself.
void give_up_steps(const SteppedJob& job, net::Client& client);

} // namespace peersync::receive
