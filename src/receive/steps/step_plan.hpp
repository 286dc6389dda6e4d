// This unit divides a job into steps, and puts them in an order in which each leaves the foreign keys true.
// Tables that refer to each other in a circle share a step, and a table that refers to itself is not cut.
#pragma once

#include "receive/peer/stepped_peer.hpp"
#include "receive/plan/pull_arguments.hpp"
#include "receive/plan/target.hpp"
#include "store/background/job_steps.hpp"

namespace peersync::receive {

/// `mirrored` has the labels of the targets from which a step may delete rows.
std::vector<store::Step> plan_steps(const ImportPlan& plan, const std::set<std::string>& mirrored,
                                    const StepOptions& options, SteppedPeer& peer);

} // namespace peersync::receive
