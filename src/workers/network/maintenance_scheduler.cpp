#include "workers/network/maintenance_scheduler.hpp"

#include "workers/network/databases.hpp"

#include <algorithm>

namespace peersync::workers {
namespace {

using namespace std::chrono_literals;

/// Maintenance and jobs queue as if they had come this much later, so that peers' requests go first.
constexpr auto handicap = 1s;
/// The delay of schedule_later(). Most pulls are over by then, and the worker that served them is still
/// there.
constexpr auto later = 1s;
constexpr auto retry_delay = 10s;
constexpr auto job_retry_delay = 1s;
/// An autonomous write's series is a pid. No process has this one, so maintenance has the series to itself.
constexpr int maintenance_series = 0;

} // namespace

class MaintenanceScheduler::MaintenanceTask final : public Task {
public:
    MaintenanceTask(MaintenanceScheduler& scheduler, DatabaseId database)
        : Task{{.database = database, .since = net::Clock::now() + handicap, .series = maintenance_series}},
          scheduler_{scheduler} {}

    void start(IpcConnection& worker) override {
        leave_queue();
        worker.send(Kind::maintenance);
    }

    void finish(const Done& done) override {
        for (const store::OutboxMessage& message : done.outbox) {
            scheduler_.outbox_sender_.deliver(queue_entry().database, message);
        }
        scheduler_.plan(queue_entry().database, done.again_in);
        if (done.has_job) {
            scheduler_.enqueue_job(queue_entry().database);
        }
        scheduler_.note_end();
    }

    void fail(const Error&) override {
        leave_queue();
        scheduler_.plan(queue_entry().database, retry_delay);
        scheduler_.note_end();
    }

private:
    void leave_queue() { scheduler_.queued_.erase(queue_entry().database); }

    MaintenanceScheduler& scheduler_;
};

/// Gets a worker for whichever job of the database is due by then. The maintenance that follows finds the
/// next job.
class MaintenanceScheduler::JobTask final : public Task {
public:
    JobTask(MaintenanceScheduler& scheduler, DatabaseId database)
        : Task{{.database = database, .since = net::Clock::now() + handicap, .is_job = true}},
          scheduler_{scheduler} {}

    void start(IpcConnection& worker) override {
        leave_queue();
        worker.send(Kind::job);
    }

    void finish(const Done& done) override { scheduler_.plan(queue_entry().database, done.again_in); }

    void fail(const Error&) override {
        leave_queue();
        scheduler_.plan(queue_entry().database, job_retry_delay);
    }

private:
    void leave_queue() {
        if (std::exchange(is_queued_, false)) {
            scheduler_.with_job_queued_.erase(queue_entry().database);
        }
    }

    MaintenanceScheduler& scheduler_;
    bool is_queued_ = true;
};

void MaintenanceScheduler::schedule(DatabaseId database) {
    if (std::ranges::count(list_databases(), database, &Database::id) > 0) {
        enqueue(database);
    }
}

void MaintenanceScheduler::schedule_later(DatabaseId database) {
    const auto when_due = [this, database] {
        put_off_.erase(database);
        schedule(database);
    };
    if (const auto [timer, is_new] = put_off_.try_emplace(database, loop_, when_due); is_new) {
        timer->second.start(later);
    }
}

void MaintenanceScheduler::schedule_all() {
    for (const Database& database : list_databases()) {
        if (!database.is_template) {
            enqueue(database.id);
        }
    }
}

void MaintenanceScheduler::enqueue(DatabaseId database) {
    if (queued_.insert(database).second) {
        ++unfinished_;
        dispatcher_.submit(std::make_unique<MaintenanceTask>(*this, database));
    }
}

void MaintenanceScheduler::enqueue_job(DatabaseId database) {
    if (with_job_queued_.insert(database).second) {
        dispatcher_.submit(std::make_unique<JobTask>(*this, database));
    }
}

void MaintenanceScheduler::note_end() {
    --unfinished_;
    maintained_.start(0ms);
}

void MaintenanceScheduler::plan(DatabaseId database, std::optional<std::chrono::milliseconds> delay) {
    planned_.erase(database);
    if (delay) {
        const auto when_due = [this, database] {
            planned_.erase(database);
            schedule(database);
        };
        planned_.try_emplace(database, loop_, when_due).first->second.start(*delay);
    }
}

} // namespace peersync::workers
