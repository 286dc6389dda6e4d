#pragma once

#include "workers/pool/task.hpp"

namespace peersync::workers {

/// Has a backend's errand run, whether or not the backend goes on waiting.
class AutonomousWriteTask final : public Task {
public:
    /// `backend` is null for an errand of the network worker's own.
    AutonomousWriteTask(AutonomousWrite autonomous_write, std::unique_ptr<IpcConnection> backend);

    void start(IpcConnection& worker) override;
    void fail(const Error& error) override;

private:
    AutonomousWrite autonomous_write_;
    /// Closing it tells the backend that the errand is over.
    std::unique_ptr<IpcConnection> backend_;
};

} // namespace peersync::workers
