#include "workers/pool/autonomous_write_task.hpp"

#include "pg/core/report.hpp"

namespace peersync::workers {
namespace {

/// An autonomous write goes ahead of other tasks, since it is short and a pull is waiting for it.
constexpr std::chrono::seconds head_start{60};

} // namespace

AutonomousWriteTask::AutonomousWriteTask(AutonomousWrite autonomous_write,
                                         std::unique_ptr<IpcConnection> backend)
    : Task{{.database = autonomous_write.database,
            .since = net::Clock::now() - head_start,
            .series = autonomous_write.backend_pid}},
      autonomous_write_{std::move(autonomous_write)}, backend_{std::move(backend)} {
    if (backend_) {
        backend_->report_to({.on_closed = [this] { backend_.reset(); }});
    }
}

void AutonomousWriteTask::start(IpcConnection& worker) {
    worker.send(Kind::autonomous_write, encode(autonomous_write_));
}

void AutonomousWriteTask::fail(const Error& error) {
    pg::report(pg::Level::log, fmt::format("pg_peersync could not run an errand for process {}: {}",
                                           autonomous_write_.backend_pid, error.message));
}

} // namespace peersync::workers
