// Worker is a database worker as the network worker sees it, from its launch until its process has stopped.
// It has at most one task, and goes through these states:
//
//     starting, with its first task -> busy <-> idle
//     any of them -> retired
//
// Retiring closes the worker's connection, which makes its process exit. A worker is always retired after a
// job, since users' code has run in its session.
#pragma once

#include "workers/pool/task.hpp"
#include "workers/pool/worker_process.hpp"

namespace peersync::workers {

class Worker {
public:
    /// `on_idle` is called by the loop whenever the worker has finished a task.
    Worker(net::Loop& loop, WorkerProcess process, net::Callback on_idle);

    [[nodiscard]] const WorkerProcess& process() const { return process_; }
    [[nodiscard]] const Task* task() const { return task_.get(); }
    [[nodiscard]] bool is_idle() const { return connection_ && !task_; }
    [[nodiscard]] bool has_job() const { return task_ && task_->queue_entry().is_job; }

    void assign(std::unique_ptr<Task> task);
    /// Takes the connection that the process has opened, and starts its first task.
    void attach(std::unique_ptr<IpcConnection> connection);
    /// Retires the worker and fails its task, if it has one.
    void retire(const Error& why);
    /// Retires the worker and drops its task, if it has one.
    void retire();

private:
    void take(const Message& message);
    void on_timer();

    WorkerProcess process_;
    net::Callback on_idle_;
    net::Timer timer_;
    std::unique_ptr<IpcConnection> connection_;
    std::unique_ptr<Task> task_;
};

/// The error with which a task fails when its worker is gone.
Error worker_stopped();

} // namespace peersync::workers
