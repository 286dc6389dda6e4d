#include "workers/pool/autonomous_write_task.hpp"

#include "pg/core/report.hpp"

namespace peersync::workers {
namespace {

/// An errand is short, and a pull is waiting for it.
constexpr std::chrono::seconds head_start{60};

} // namespace

ErrandTask::ErrandTask(Errand errand, std::unique_ptr<Link> backend)
    : Task{{.database = errand.database,
            .since = net::Clock::now() - head_start,
            .series = errand.backend_pid}},
      errand_{std::move(errand)}, backend_{std::move(backend)} {
    if (backend_) {
        backend_->report_to({.on_closed = [this] { backend_.reset(); }});
    }
}

void ErrandTask::start(Link& worker) {
    worker.send(Kind::errand, encode(errand_));
}

void ErrandTask::fail(const Error& error) {
    pg::report(pg::Level::log, fmt::format("pg_peersync could not run an errand for process {}: {}",
                                           errand_.backend_pid, error.message));
}

} // namespace peersync::workers
