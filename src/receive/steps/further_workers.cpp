#include "receive/steps/further_workers.hpp"

#include "base/text.hpp"
#include "pg/core/report.hpp"
#include "pg/server/extra_worker.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/sleep.hpp"
#include "receive/preparation.hpp"
#include "receive/steps/step_worker.hpp"

#include <algorithm>

extern "C" {
#include <storage/ipc.h>
}

namespace peersync::receive {
namespace {

/// FATAL runs no destructor, so the list must be where an exit callback finds it.
std::vector<pg::ExtraWorker> started_workers;

void end_started_workers(int /*code*/ = 0, Datum /*argument*/ = 0) {
    std::ranges::for_each(started_workers, &pg::ExtraWorker::terminate);
    started_workers.clear();
}

SteppedJob join_attempt(const std::string& argument) {
    const std::vector<std::string> parts = split(argument, ' ');
    pg::Transaction transaction;
    const store::Job row{parts.at(0)};
    const pg::SessionOf caller{row.role()};
    pg::adopt_settings(row.settings());
    SteppedJob job{parts.at(0), row};
    job.attempt = std::stoi(parts.at(1));
    transaction.commit();
    return job;
}

void take_share(const SteppedJob& job, net::Client& client) {
    std::optional<JobPeer> sender;
    const std::vector<ChosenTable> tables = in_job_transaction(job, [&] {
        sender.emplace(job, client).stepped.read_from(store::JobSteps{job.uuid}.plan().snapshot);
        // The schema has been seen to, so its description is not needed.
        PullArguments rows_only = job.arguments;
        rows_only.create_missing = rows_only.copy_code = false;
        return ask_for_tables(*sender->peer, job.connection, rows_only);
    });
    StepWorker worker{job, *sender.value().peer, tables};
    try {
        worker.take_steps();
    } catch (...) {
        // An error that concerns no step is the job's, and its own worker meets it too.
        static_cast<void>(worker.note(current_error()));
    }
}

} // namespace

FurtherWorkers::FurtherWorkers(const SteppedJob& job, std::int64_t count) {
    pg::call(before_shmem_exit, end_started_workers, Datum{0});
    const std::string argument = fmt::format("{} {}", job.uuid, job.attempt);
    while (std::ssize(started_workers) < count) {
        const bool is_allowed = std::ssize(started_workers) + 1 < pg::settings::max_workers();
        std::optional<pg::ExtraWorker> worker =
            is_allowed ? pg::ExtraWorker::launch("pg_peersync step worker", "peersync_step_worker", argument)
                       : std::nullopt;
        if (!worker) {
            pg::report(pg::Level::warning,
                       fmt::format("pg_peersync job {} runs on {} of its {} workers", job.uuid,
                                   started_workers.size() + 1, count + 1),
                       {}, is_allowed ? "Raise max_worker_processes." : "Raise peersync.max_workers.");
            return;
        }
        started_workers.push_back(std::move(*worker));
    }
}

FurtherWorkers::~FurtherWorkers() {
    end_started_workers();
}

void FurtherWorkers::wait() {
    const pg::Deadline deadline = pg::deadline_in(std::chrono::seconds{1});
    while (!std::ranges::all_of(started_workers, &pg::ExtraWorker::has_stopped) &&
           pg::Deadline::clock::now() < deadline) {
        pg::sleep(pg::Wait::job, std::chrono::milliseconds{5});
    }
}

void work_beside_job(const std::string& argument, net::Client& client) {
    try {
        take_share(join_attempt(argument), client);
    } catch (const Error& error) {
        if (!error.is_cancel()) {
            pg::report(pg::Level::log,
                       fmt::format("pg_peersync job {} goes on without one of its workers: {}",
                                   split(argument, ' ').at(0), error.message));
        }
    }
}

} // namespace peersync::receive
