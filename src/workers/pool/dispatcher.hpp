// The dispatcher finds each task a database worker: an idle worker of its database, else a new worker, else
// the slot of another database's idle worker. There are never more than peersync.max_workers, except that a
// job never has the only worker: the job may pull from this very cluster, and would then wait for ever.
#pragma once

#include "workers/pool/worker.hpp"

#include <list>

namespace peersync::workers {

class Dispatcher {
public:
    explicit Dispatcher(net::Loop& loop);

    void submit(std::unique_ptr<Task> task);
    /// Gives a worker the connection that its process has just opened.
    void attach_worker(std::uint64_t launch_id, std::unique_ptr<IpcConnection> connection);
    /// Call this when a process may have stopped or peersync.max_workers may have changed.
    void review();
    /// Fails the database's tasks and ends its workers.
    void drop_database(DatabaseId database);

private:
    void dispatch();
    [[nodiscard]] std::optional<std::size_t> next_task() const;
    Worker* worker_for(const QueueEntry& queue_entry);
    Worker* launch(DatabaseId database);
    void withdraw(const Task* task);

    net::Loop& loop_;
    std::list<Worker> workers_;
    std::vector<std::unique_ptr<Task>> waiting_;
    /// Launching is tried again on a timer, since no signal comes when another extension's worker frees a
    /// slot.
    net::Timer launch_retry_;
    net::Clock::time_point next_shortage_report_;
};

} // namespace peersync::workers
