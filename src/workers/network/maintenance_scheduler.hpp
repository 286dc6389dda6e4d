// MaintenanceScheduler has each database's maintenance run when asked, and again when that maintenance says
// that it is next due. No process runs for the database in between. If maintenance finds a job that can
// start, the scheduler asks for a worker for it.
#pragma once

#include "workers/network/outbox_sender.hpp"

#include <map>
#include <set>

namespace peersync::workers {

class MaintenanceScheduler {
public:
    /// `on_maintained` is called after each run of maintenance, whether or not it succeeded.
    MaintenanceScheduler(net::Loop& loop, Dispatcher& dispatcher, OutboxSender& outbox_sender,
                         net::Callback on_maintained)
        : loop_{loop}, dispatcher_{dispatcher}, outbox_sender_{outbox_sender},
          maintained_{loop, std::move(on_maintained)} {}

    void schedule(DatabaseId database);
    void schedule_later(DatabaseId database);
    void schedule_all();

    /// Whether some database's maintenance is waiting for a worker or running.
    [[nodiscard]] bool is_pending() const { return unfinished_ > 0; }

private:
    class MaintenanceTask;
    class JobTask;

    void enqueue(DatabaseId database);
    void enqueue_job(DatabaseId database);
    void note_end();
    void plan(DatabaseId database, std::optional<std::chrono::milliseconds> delay);

    net::Loop& loop_;
    Dispatcher& dispatcher_;
    OutboxSender& outbox_sender_;
    /// A timer, since a task can fail while the dispatcher is in no state to take another.
    net::Timer maintained_;
    int unfinished_ = 0;
    std::map<DatabaseId, net::Timer> planned_;
    std::map<DatabaseId, net::Timer> put_off_;
    /// The databases whose maintenance is waiting for a worker. One run will see whatever a second would.
    std::set<DatabaseId> queued_;
    /// The databases with a job task in the queue. Each has only one however many jobs are due, so they take
    /// turns.
    std::set<DatabaseId> with_job_queued_;
};

} // namespace peersync::workers
