// A job that has taken a new snapshot may find rows of its first one here, which the sender has since changed
// or deleted. This unit tells whether those are all that a range holds. Only then may a job that is no mirror
// treat it as one, since it then overwrites and deletes nobody's rows but its own.
#pragma once

#include "receive/plan/target.hpp"
#include "store/background/job_steps.hpp"

namespace peersync::receive {

/// Returns whether the job can tell its own rows in this target, which it is about to write for the first
/// time.
bool can_tell_own_rows(const Target& target);

/// Returns whether the job has written every row of the table that is in the range.
bool has_only_own_rows(Oid target, const store::JobTable& table, const std::optional<wire::Condition>& range);

} // namespace peersync::receive
