#pragma once

#include "store/background/autonomous_write.hpp"

namespace peersync::workers {

/// Has errands run by a database worker of the current database.
class IpcWriter final : public store::AutonomousWriter {
public:
    /// Throws `not_preloaded`.
    IpcWriter();

    void run(const wire::Json& autonomous_write, std::chrono::milliseconds timeout) override;
};

} // namespace peersync::workers
