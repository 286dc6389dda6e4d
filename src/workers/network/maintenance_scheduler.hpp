#pragma once

#include "workers/network/outbox_sender.hpp"

#include <map>
#include <set>

namespace peersync::workers {

/// Has each database's chores done when asked, and again when they say that they are due. In between no
/// process runs. When they find a job that can start, it asks for a worker for that.
class ChoreSchedule {
public:
    ChoreSchedule(net::Loop& loop, Dispatcher& dispatcher, Courier& courier)
        : loop_{loop}, dispatcher_{dispatcher}, courier_{courier} {}

    void visit(DatabaseId database);
    void visit_later(DatabaseId database);
    void visit_all();

private:
    class Visit;
    class JobTurn;

    void enqueue(DatabaseId database);
    void enqueue_job(DatabaseId database);
    void plan(DatabaseId database, std::optional<std::chrono::milliseconds> delay);

    net::Loop& loop_;
    Dispatcher& dispatcher_;
    Courier& courier_;
    std::map<DatabaseId, net::Timer> planned_;
    std::map<DatabaseId, net::Timer> put_off_;
    /// A visit that has not begun will see whatever a second one would.
    std::set<DatabaseId> queued_;
    /// A database has one turn waiting however many jobs it has, so databases take turns.
    std::set<DatabaseId> with_job_turn_;
};

} // namespace peersync::workers
