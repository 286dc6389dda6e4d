#pragma once

#include "policy/worker_queue.hpp"
#include "workers/ipc/connection.hpp"

namespace peersync::workers {

using policy::QueueEntry;

/// Work for a database worker, as the network worker sees it. It ends in either finish() or fail(), unless it
/// is abandoned first.
class Task {
public:
    explicit Task(QueueEntry claim) : claim_{std::move(claim)} {}
    Task(const Task&) = delete;
    Task& operator=(const Task&) = delete;
    virtual ~Task() = default;

    [[nodiscard]] const QueueEntry& claim() const { return claim_; }

    /// The link stays valid for as long as the task lives.
    virtual void start(IpcConnection& worker) = 0;
    /// What the worker says before it is done.
    virtual void take(const Message& /*message*/) {}
    virtual void finish(const Done& /*done*/) {}
    virtual void fail(const Error& error) = 0;

    /// Set by the dispatcher. It destroys the task, and stops the worker if one is at it.
    net::Callback abandon;

private:
    QueueEntry claim_;
};

} // namespace peersync::workers
