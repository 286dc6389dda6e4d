// This unit registers the extension's background processes with the postmaster. The network worker launches
// every database worker, and gets SIGUSR1 when one has stopped.
#pragma once

#include "workers/ipc/message.hpp"

struct BackgroundWorkerHandle;

namespace peersync::workers {

/// The process of a database worker.
class WorkerProcess {
public:
    /// Returns nothing if max_worker_processes is used up.
    static std::optional<WorkerProcess> launch(DatabaseId database);

    /// Returns the calling database worker's own launch id.
    static std::uint64_t own_launch_id();

    [[nodiscard]] DatabaseId database() const { return database_; }
    /// The worker identifies itself by this id, since it may connect before the postmaster has reported its
    /// pid.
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
