#pragma once

#include "workers/pool/worker.hpp"

#include <list>

namespace peersync::workers {

/// Finds each task a database worker: an idle one of its database, else a new one, else the place of an idle
/// one of another database. There are never more than peersync.max_workers, except that a job never has the
/// only one: it may pull from this very cluster, and would wait for ever.
class Dispatcher {
public:
    explicit Dispatcher(net::Loop& loop);

    void submit(std::unique_ptr<Task> task);
    void welcome(std::uint64_t launch_id, std::unique_ptr<IpcConnection> link);
    /// To be called when a process may have stopped, or the limit have changed.
    void review();
    /// Fails the database's tasks and ends its workers.
    void clear_out(DatabaseId database);

private:
    void dispatch();
    [[nodiscard]] std::optional<std::size_t> next_task() const;
    Worker* worker_for(const QueueEntry& claim);
    Worker* launch(DatabaseId database);
    void withdraw(const Task* task);

    net::Loop& loop_;
    std::list<Worker> workers_;
    std::vector<std::unique_ptr<Task>> waiting_;
    /// Nothing tells us when another's background worker makes room.
    net::Timer launch_retry_;
    net::Clock::time_point next_shortage_report_;
};

} // namespace peersync::workers
