#include "receive/steps/stepped_job.hpp"

#include "store/site/access.hpp"

extern "C" {
#include <access/xact.h>
}

namespace peersync::receive {

SteppedJob::SteppedJob(std::string job_uuid, const store::Job& job)
    : uuid{std::move(job_uuid)}, attempt{job.attempt()}, pull_uuid{job.pull_uuid()},
      connection{job.connection()}, arguments{job_arguments(job, connection.default_strategy)},
      password{job.get<std::optional<std::string>>("password")} {}

JobTransaction::JobTransaction(const SteppedJob& job) : job_{job} {
    const store::Job now{job.uuid};
    session_.emplace(now.role());
    now.require_allowed();
    store::require_active(now.connection());
}

void JobTransaction::commit() {
    // A worker that only looks for work writes nothing, and so must not lock the job's row either.
    if (TransactionIdIsValid(pg::call(GetTopTransactionIdIfAny))) {
        store::require_at_attempt(job_.uuid, job_.attempt);
    }
    transaction_.commit();
}

} // namespace peersync::receive
