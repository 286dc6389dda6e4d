// This unit starts the processes that take steps beside a job's own worker, and is what they run. The job
// needs none of them: it goes on with as many as the server has room for, and with fewer if one is ended.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "pg/core/guard.hpp"
#include "receive/steps/stepped_job.hpp"

namespace peersync::receive {

/// A process has at most one of these at a time. The workers end with it, or with the process.
class FurtherWorkers : pg::NonCopyable {
public:
    FurtherWorkers(const SteppedJob& job, std::int64_t count);
    ~FurtherWorkers();

    /// Gives the workers a moment to exit by themselves, as each does once it finds no step pending.
    static void wait();
};

/// Runs in a process that FurtherWorkers has started with this argument.
void work_beside_job(const std::string& argument, net::Client& client);

} // namespace peersync::receive
