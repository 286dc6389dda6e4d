#include "pg/server/extra_worker.hpp"

#include "pg/core/memory.hpp"

extern "C" {
#include <postmaster/bgworker.h>
}

namespace peersync::pg {

ExtraWorker::ExtraWorker(BackgroundWorkerHandle* handle) : handle_{handle, pfree} {}

std::optional<ExtraWorker> ExtraWorker::launch(const char* name, const char* entry_point,
                                               const std::string& argument) {
    BackgroundWorker worker{};
    worker.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
    worker.bgw_start_time = BgWorkerStart_RecoveryFinished;
    worker.bgw_restart_time = BGW_NEVER_RESTART;
    worker.bgw_main_arg = ObjectIdGetDatum(MyDatabaseId);
    strlcpy(worker.bgw_name, name, sizeof worker.bgw_name);
    strlcpy(worker.bgw_type, name, sizeof worker.bgw_type);
    strlcpy(worker.bgw_library_name, "pg_peersync", sizeof worker.bgw_library_name);
    strlcpy(worker.bgw_function_name, entry_point, sizeof worker.bgw_function_name);
    strlcpy(worker.bgw_extra, argument.c_str(), sizeof worker.bgw_extra);

    const UsingMemory lasting{TopMemoryContext};
    BackgroundWorkerHandle* handle = nullptr;
    if (!call(RegisterDynamicBackgroundWorker, &worker, &handle)) {
        return std::nullopt;
    }
    return ExtraWorker{handle};
}

std::string ExtraWorker::own_argument() {
    return static_cast<const char*>(MyBgworkerEntry->bgw_extra);
}

bool ExtraWorker::has_stopped() const {
    pid_t pid = 0;
    return call(GetBackgroundWorkerPid, handle_.get(), &pid) == BGWH_STOPPED;
}

void ExtraWorker::terminate() const noexcept {
    restore(TerminateBackgroundWorker, handle_.get());
}

} // namespace peersync::pg
