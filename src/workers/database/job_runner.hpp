#pragma once

#include <string>

namespace peersync::workers {

/// Makes one attempt at the job that has been due the longest. False if there is none to be had. Afterwards
/// the process must exit: users' code has run in its session.
///
/// `default_search_path` is for a job that no session has queued.
bool run_next_job(const std::string& default_search_path);

} // namespace peersync::workers
