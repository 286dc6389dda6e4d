#pragma once

#include "workers/pool/task.hpp"
#include "workers/pool/worker_process.hpp"

namespace peersync::workers {

/// A database worker as the network worker sees it, from its launch until its process has stopped.
///
///     starting, with its first task -> busy <-> idle
///     any of them -> retired: its link is closed, which is all it takes to make it exit
///
/// It is retired after a job, since users' code has run in its session.
class Worker {
public:
    /// `on_idle` is called by the loop whenever the worker has finished a task.
    Worker(net::Loop& loop, WorkerProcess process, net::Callback on_idle);

    [[nodiscard]] const WorkerProcess& process() const { return process_; }
    [[nodiscard]] const Task* task() const { return task_.get(); }
    [[nodiscard]] bool is_idle() const { return link_ && !task_; }
    [[nodiscard]] bool has_job() const { return task_ && task_->claim().is_job; }

    void assign(std::unique_ptr<Task> task);
    /// The process has called.
    void attach(std::unique_ptr<IpcConnection> link);
    /// Fails its task, if it has one.
    void retire(const Error& why);
    /// Drops its task, if it has one.
    void retire();

private:
    void take(const Message& message);
    void on_timer();

    WorkerProcess process_;
    net::Callback on_idle_;
    net::Timer timer_;
    std::unique_ptr<IpcConnection> link_;
    std::unique_ptr<Task> task_;
};

/// What a task fails with when its worker is gone.
Error worker_stopped();

} // namespace peersync::workers
