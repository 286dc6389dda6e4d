#pragma once

#include "workers/ipc/message.hpp"

struct BackgroundWorkerHandle;

namespace peersync::workers {

/// A database worker's process. The postmaster sends us SIGUSR1 when it has stopped.
class WorkerProcess {
public:
    /// Unset if max_worker_processes is used up.
    static std::optional<WorkerProcess> launch(DatabaseId database);

    /// In a database worker: the ticket that it was launched with.
    static std::uint64_t own_launch_id();

    [[nodiscard]] DatabaseId database() const { return database_; }
    /// The worker names itself by this. It may call before the postmaster has told us its pid.
    [[nodiscard]] std::uint64_t launch_id() const { return launch_id_; }

    [[nodiscard]] bool has_stopped() const;
    void terminate() const;

private:
    WorkerProcess(DatabaseId database, std::uint64_t launch_id, BackgroundWorkerHandle* handle);

    DatabaseId database_;
    std::uint64_t launch_id_;
    std::unique_ptr<BackgroundWorkerHandle, void (*)(void*)> handle_;
};

/// Has the postmaster run the network worker. Called once, while libraries are preloaded.
void register_network_worker();

} // namespace peersync::workers
