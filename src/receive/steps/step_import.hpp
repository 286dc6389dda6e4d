// This unit writes the rows of one step, in the caller's transaction. To the engine, a step is a pull of its
// tables whose filter also has the step's range.
#pragma once

#include "receive/peer/peer.hpp"
#include "receive/plan/table_selection.hpp"
#include "receive/steps/stepped_job.hpp"
#include "store/background/job_steps.hpp"

namespace peersync::receive {

/// `chosen` has all tables of the job. The step's counts are added to those of its tables.
void import_step(const SteppedJob& job, const store::Step& step, const std::vector<ChosenTable>& chosen,
                 Peer& peer);

} // namespace peersync::receive
