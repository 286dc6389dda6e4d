#include "workers/pool/dispatcher.hpp"

#include "pg/core/report.hpp"
#include "pg/server/settings.hpp"

#include <algorithm>

namespace peersync::workers {

using namespace std::chrono_literals;

Dispatcher::Dispatcher(net::Loop& loop) : loop_{loop}, launch_retry_{loop, [this] { dispatch(); }} {}

void Dispatcher::submit(std::unique_ptr<Task> task) {
    task->abandon = [this, abandoned = task.get()] { withdraw(abandoned); };
    waiting_.push_back(std::move(task));
    dispatch();
}

void Dispatcher::attach_worker(std::uint64_t launch_id, std::unique_ptr<IpcConnection> connection) {
    const auto worker = std::ranges::find(
        workers_, launch_id, [](const Worker& candidate) { return candidate.process().launch_id(); });
    if (worker != workers_.end()) {
        worker->attach(std::move(connection));
    }
}

void Dispatcher::review() {
    workers_.remove_if([](Worker& worker) {
        const bool stopped = worker.process().has_stopped();
        if (stopped) {
            worker.retire(worker_stopped());
        }
        return stopped;
    });
    dispatch();
}

void Dispatcher::drop_database(DatabaseId database) {
    const Error why{Reason::site_not_found, "the database is being dropped"};
    std::erase_if(waiting_, [&](const auto& task) {
        const bool doomed = task->queue_entry().database == database;
        if (doomed) {
            task->fail(why);
        }
        return doomed;
    });
    for (Worker& worker : workers_) {
        if (worker.process().database() == database) {
            if (worker.task() != nullptr) {
                worker.process().terminate();
            }
            worker.retire(why);
        }
    }
}

void Dispatcher::dispatch() {
    while (const std::optional<std::size_t> next = next_task()) {
        const auto task = waiting_.begin() + static_cast<std::ptrdiff_t>(*next);
        // Only another live worker of this extension proves that max_worker_processes has room for one beside
        // the job.
        if ((*task)->queue_entry().is_job && std::ranges::all_of(workers_, &Worker::has_job)) {
            (*task)->fail(Error{Reason::worker_unavailable, "no worker would be left to serve peers"});
            waiting_.erase(task);
            continue;
        }
        Worker* worker = worker_for((*task)->queue_entry());
        if (worker == nullptr) {
            return;
        }
        worker->assign(std::move(*task));
        waiting_.erase(task);
    }
}

std::optional<std::size_t> Dispatcher::next_task() const {
    std::vector<QueueEntry> waiting;
    std::ranges::transform(waiting_, std::back_inserter(waiting), &Task::queue_entry);
    std::vector<QueueEntry> running;
    for (const Worker& worker : workers_) {
        if (worker.task() != nullptr) {
            running.push_back(worker.task()->queue_entry());
        }
    }
    return policy::next_task(waiting, running, pg::settings::max_workers());
}

/// Returns null if the task has to wait. An idle worker is then retired to make room, and dispatch() runs
/// again when its process has stopped.
Worker* Dispatcher::worker_for(const QueueEntry& queue_entry) {
    const bool with_job = queue_entry.is_job || std::ranges::any_of(workers_, &Worker::has_job);
    const auto limit = static_cast<std::size_t>(std::max(pg::settings::max_workers(), with_job ? 2 : 1));
    const auto ready = std::ranges::find_if(workers_, [&](const Worker& worker) {
        return !queue_entry.is_job && worker.is_idle() && worker.process().database() == queue_entry.database;
    });
    if (ready != workers_.end() && workers_.size() <= limit) {
        return &*ready;
    }
    if (Worker* fresh = workers_.size() < limit ? launch(queue_entry.database) : nullptr) {
        return fresh;
    }
    if (const auto idle = std::ranges::find_if(workers_, &Worker::is_idle); idle != workers_.end()) {
        idle->retire();
    }
    return nullptr;
}

Worker* Dispatcher::launch(DatabaseId database) {
    if (std::optional<WorkerProcess> process = WorkerProcess::launch(database)) {
        return &workers_.emplace_back(loop_, std::move(*process), [this] { dispatch(); });
    }
    if (net::Clock::now() >= next_shortage_report_) {
        next_shortage_report_ = net::Clock::now() + 1min;
        pg::report(pg::Level::warning, "pg_peersync has work waiting, but no background worker slot is free",
                   "", "Raise max_worker_processes.");
    }
    launch_retry_.start(250ms);
    return nullptr;
}

void Dispatcher::withdraw(const Task* task) {
    if (const auto worker = std::ranges::find(workers_, task, &Worker::task); worker != workers_.end()) {
        worker->retire();
    } else {
        std::erase_if(waiting_, [&](const auto& other) { return other.get() == task; });
    }
}

} // namespace peersync::workers
