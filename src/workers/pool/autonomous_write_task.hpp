// This task has a database worker carry out an autonomous write. The write runs whether or not the backend
// that asked for it goes on waiting.
#pragma once

#include "workers/pool/task.hpp"

namespace peersync::workers {

class AutonomousWriteTask final : public Task {
public:
    /// `backend` is null if the network worker itself asks for the write.
    AutonomousWriteTask(AutonomousWrite autonomous_write, std::unique_ptr<IpcConnection> backend);

    void start(IpcConnection& worker) override;
    void fail(const Error& error) override;

private:
    AutonomousWrite autonomous_write_;
    /// Closing this connection tells the backend that the write is over.
    std::unique_ptr<IpcConnection> backend_;
};

} // namespace peersync::workers
