// An autonomous write is a change to the extension's tables that commits in a transaction of its own, so it
// outlives a rollback of the caller's. It is described in JSON, since another process usually carries it out.
#pragma once

#include "wire/common/json.hpp"

#include <chrono>

namespace peersync::store {

class AutonomousWriter {
public:
    virtual ~AutonomousWriter() = default;

    /// Submits a write and waits until it is done, but no longer than `timeout`; a write that takes longer
    /// still runs. The writes of one process run in order. A write that fails is logged, not thrown.
    virtual void run(const wire::Json& autonomous_write, std::chrono::milliseconds timeout) = 0;
};

/// Carries out a write. Call this inside the transaction that a database worker opened for it.
void run_autonomous_write(const wire::Json& autonomous_write);

} // namespace peersync::store
