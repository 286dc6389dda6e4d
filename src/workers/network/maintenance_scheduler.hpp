#pragma once

#include "workers/network/outbox_sender.hpp"

#include <map>
#include <set>

namespace peersync::workers {

/// Has each database's chores done when asked, and again when they say that they are due. In between no
/// process runs. When they find a job that can start, it asks for a worker for that.
class MaintenanceScheduler {
public:
    MaintenanceScheduler(net::Loop& loop, Dispatcher& dispatcher, OutboxSender& outbox_sender)
        : loop_{loop}, dispatcher_{dispatcher}, outbox_sender_{outbox_sender} {}

    void schedule(DatabaseId database);
    void schedule_later(DatabaseId database);
    void schedule_all();

private:
    class MaintenanceTask;
    class JobTask;

    void enqueue(DatabaseId database);
    void enqueue_job(DatabaseId database);
    void plan(DatabaseId database, std::optional<std::chrono::milliseconds> delay);

    net::Loop& loop_;
    Dispatcher& dispatcher_;
    OutboxSender& outbox_sender_;
    std::map<DatabaseId, net::Timer> planned_;
    std::map<DatabaseId, net::Timer> put_off_;
    /// A visit that has not begun will see whatever a second one would.
    std::set<DatabaseId> queued_;
    /// A database has one turn waiting however many jobs it has, so databases take turns.
    std::set<DatabaseId> with_job_queued_;
};

} // namespace peersync::workers
