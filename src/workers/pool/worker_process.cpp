#include "workers/pool/worker_process.hpp"

#include "pg/core/guard.hpp"
#include "pg/core/memory.hpp"

extern "C" {
#include <postmaster/bgworker.h>
}

namespace peersync::workers {
namespace {

/// `name` shows as backend_type in pg_stat_activity.
BackgroundWorker description(const char* name, const char* entry_point, int restart_seconds) {
    BackgroundWorker worker{};
    worker.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
    worker.bgw_start_time = BgWorkerStart_RecoveryFinished;
    worker.bgw_restart_time = restart_seconds;
    strlcpy(worker.bgw_name, name, sizeof worker.bgw_name);
    strlcpy(worker.bgw_type, name, sizeof worker.bgw_type);
    strlcpy(worker.bgw_library_name, "pg_peersync", sizeof worker.bgw_library_name);
    strlcpy(worker.bgw_function_name, entry_point, sizeof worker.bgw_function_name);
    return worker;
}

/// The id also differs from those of earlier network workers, whose database workers may still be starting.
std::uint64_t new_launch_id() {
    static std::uint32_t launched = 0;
    return static_cast<std::uint64_t>(MyProcPid) << 32U | ++launched;
}

} // namespace

WorkerProcess::WorkerProcess(DatabaseId database, std::uint64_t launch_id, BackgroundWorkerHandle* handle)
    : database_{database}, launch_id_{launch_id}, handle_{handle, pfree} {}

std::optional<WorkerProcess> WorkerProcess::launch(DatabaseId database) {
    BackgroundWorker worker =
        description("pg_peersync database worker", "peersync_database_worker", BGW_NEVER_RESTART);
    const std::uint64_t launch_id = new_launch_id();
    worker.bgw_main_arg = ObjectIdGetDatum(database);
    worker.bgw_notify_pid = MyProcPid;
    memcpy(worker.bgw_extra, &launch_id, sizeof launch_id);

    const pg::UsingMemory lasting{TopMemoryContext};
    BackgroundWorkerHandle* handle = nullptr;
    if (!pg::call(RegisterDynamicBackgroundWorker, &worker, &handle)) {
        return std::nullopt;
    }
    return WorkerProcess{database, launch_id, handle};
}

std::uint64_t WorkerProcess::own_launch_id() {
    std::uint64_t launch_id = 0;
    memcpy(&launch_id, MyBgworkerEntry->bgw_extra, sizeof launch_id);
    return launch_id;
}

bool WorkerProcess::has_stopped() const {
    pid_t pid = 0;
    return pg::call(GetBackgroundWorkerPid, handle_.get(), &pid) == BGWH_STOPPED;
}

void WorkerProcess::terminate() const {
    pg::call(TerminateBackgroundWorker, handle_.get());
}

void register_network_worker() {
    BackgroundWorker worker = description("pg_peersync network worker", "peersync_network_worker", 1);
    pg::call(RegisterBackgroundWorker, &worker);
}

} // namespace peersync::workers
