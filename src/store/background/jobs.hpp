// Jobs, as the sessions that ask for them see them. control/install/32_jobs.sql has their states.
#pragma once

#include "pg/sql/arguments.hpp"
#include "pg/sql/query.hpp"
#include "store/history/history.hpp"

namespace peersync::store {

enum class JobKind { pull, import, auto_sync };

constexpr auto keywords(JobKind /*unused*/) {
    return std::array{"pull", "import", "auto_sync"};
}

/// The job has the current user's rights and the session's settings. Returns its uuid.
std::string queue_job(JobKind kind, const Connection* connection, const pg::Arguments& arguments,
                      const std::vector<std::string>& names);

/// The rows of the job's result. Throws its error, or why waiting is of no use.
pg::Rows wait_for_job(const std::string& uuid, std::optional<pg::Duration> timeout);

bool is_job(const std::string& uuid);

/// False if the job had ended. Once the transaction commits, the job's rows never will.
bool cancel_job(const std::string& uuid);

/// An error as a job keeps it.
wire::Json job_error(const Error& error);

/// Ends a job that has not ended yet, and says whether it did.
bool fail_job(const std::string& uuid, const Error& error);

} // namespace peersync::store
