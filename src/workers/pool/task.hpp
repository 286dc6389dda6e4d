// A task is work for a database worker, as the network worker sees it. It ends in exactly one of finish() and
// fail(), unless it is abandoned first.
#pragma once

#include "policy/worker_queue.hpp"
#include "workers/ipc/connection.hpp"

namespace peersync::workers {

using policy::QueueEntry;

class Task {
public:
    explicit Task(QueueEntry queue_entry) : queue_entry_{std::move(queue_entry)} {}
    Task(const Task&) = delete;
    Task& operator=(const Task&) = delete;
    virtual ~Task() = default;

    [[nodiscard]] const QueueEntry& queue_entry() const { return queue_entry_; }

    /// Sends the task to its worker. The connection stays valid for as long as the task lives.
    virtual void start(IpcConnection& worker) = 0;
    /// Receives each message that the worker sends before `done`.
    virtual void take(const Message& /*message*/) {}
    virtual void finish(const Done& /*done*/) {}
    virtual void fail(const Error& error) = 0;

    /// The dispatcher sets this callback. It destroys the task, and stops the worker that is running it, if
    /// any.
    net::Callback abandon;

private:
    QueueEntry queue_entry_;
};

} // namespace peersync::workers
