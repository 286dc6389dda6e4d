// This unit says who runs an attempt at a job in steps, and gives its workers their transactions. Each has
// the rights of the job's role, and none commits once the job has been cancelled or has gone on to another
// attempt.
#pragma once

#include "pg/core/transaction.hpp"
#include "pg/server/session.hpp"
#include "receive/plan/pull_arguments.hpp"
#include "store/background/job_attempts.hpp"

namespace peersync::receive {

/// What stays the same throughout an attempt.
struct SteppedJob {
    /// Call this as the job's role, once its pull is in the history.
    SteppedJob(std::string job_uuid, const store::Job& job);

    std::string uuid;
    std::int32_t attempt;
    std::string pull_uuid;
    store::Connection connection;
    PullArguments arguments;
    std::optional<std::string> password;
};

class JobTransaction : pg::NonCopyable {
public:
    /// Throws if the job may not go on.
    explicit JobTransaction(const SteppedJob& job);

    void commit();
    /// Call this instead after store::complete_job(), which has made the same check.
    void commit_completed_job() { transaction_.commit(); }

private:
    const SteppedJob& job_;
    pg::Transaction transaction_;
    std::optional<pg::SessionOf> session_;
};

/// The result must not point into PostgreSQL's memory, which ends with the transaction.
template <class Function>
auto in_job_transaction(const SteppedJob& job, Function function) {
    JobTransaction transaction{job};
    return pg::detail::run_and_commit(transaction, function);
}

} // namespace peersync::receive
