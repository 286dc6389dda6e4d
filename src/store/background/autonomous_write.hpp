#pragma once

#include "wire/common/json.hpp"

#include <chrono>

namespace peersync::store {

/// Has an errand run in a transaction of its own, so that what it writes outlives a rollback of ours.
class AutonomousWriter {
public:
    virtual ~AutonomousWriter() = default;

    /// Errands of one process run in order. Waits until this one is done, but no longer than `timeout`:
    /// it still runs later. A failure of the errand itself is logged, not thrown.
    virtual void run(const wire::Json& autonomous_write, std::chrono::milliseconds timeout) = 0;
};

/// Carries out an errand, inside the transaction that a database worker opened for it.
void run_autonomous_write(const wire::Json& autonomous_write);

} // namespace peersync::store
