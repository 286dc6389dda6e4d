// The job runner makes one attempt at one job. The process must exit afterwards, since users' triggers have
// run in its session and may have left settings behind.
#pragma once

#include <string>

namespace peersync::workers {

/// Attempts the job that has been due the longest, and returns false if no job can be started.
/// `default_search_path` applies to a job that no session has queued, such as auto-sync.
bool run_next_job(const std::string& default_search_path);

} // namespace peersync::workers
