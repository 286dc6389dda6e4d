// Sessions queue jobs, wait for them and cancel them with these functions. The queue is the table
// peersync.job, so a job exists only once its transaction commits. control/install/32_jobs.sql has the
// states.
#pragma once

#include "pg/sql/arguments.hpp"
#include "pg/sql/query.hpp"
#include "store/history/history.hpp"

namespace peersync::store {

enum class JobKind { pull, import, auto_sync };

constexpr auto keywords(JobKind /*unused*/) {
    return std::array{"pull", "import", "auto_sync"};
}

/// Queues a job that will run with the current user's rights and the session's settings. Returns its uuid.
std::string queue_job(JobKind kind, const Connection* connection, const pg::Arguments& arguments,
                      const std::vector<std::string>& names);

/// Waits for the job and returns the rows of its result. Throws the job's error if it fails, and throws at
/// once if the wait could never end.
pg::Rows wait_for_job(const std::string& uuid, std::optional<pg::Duration> timeout);

bool is_job(const std::string& uuid);

/// Returns false if the job had already ended. Once the caller's transaction commits, the job's rows never
/// will.
bool cancel_job(const std::string& uuid);

/// These two convert an error to and from the form that a job's row stores.
wire::Json job_error(const Error& error);
Error error_in(const wire::Json& stored);

/// Ends a job with an error. Returns false if the job had already ended.
bool fail_job(const std::string& uuid, const Error& error);

} // namespace peersync::store
