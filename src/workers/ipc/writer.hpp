// IpcWriter hands a backend's autonomous writes to a database worker of the same database, by way of the
// network worker. A write that has been sent runs even if the backend exits.
#pragma once

#include "store/background/autonomous_write.hpp"

namespace peersync::workers {

class IpcWriter final : public store::AutonomousWriter {
public:
    /// Throws `not_preloaded` if the library is not in shared_preload_libraries.
    IpcWriter();

    void run(const wire::Json& autonomous_write, std::chrono::milliseconds timeout) override;
};

} // namespace peersync::workers
