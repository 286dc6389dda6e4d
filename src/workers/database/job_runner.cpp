// An attempt at a job is a few transactions of one worker. The first marks the job as in progress, the second
// enters its pull in the history, and the third writes the rows and completes the job. If the attempt fails,
// further transactions record the error. A job in steps has many transactions in place of the third.
#include "workers/database/job_runner.hpp"

#include "pg/core/transaction.hpp"
#include "pg/server/session.hpp"
#include "policy/retry.hpp"
#include "receive/pull.hpp"
#include "receive/records.hpp"
#include "receive/steps/job_in_steps.hpp"
#include "store/background/job_attempts.hpp"
#include "store/history/pull_lock.hpp"
#include "workers/ipc/local_client.hpp"
#include "workers/ipc/writer.hpp"

extern "C" {
#include <pgstat.h>
}

namespace peersync::workers {
namespace {

/// A job controls its own transactions, so it needs no other worker to write its history. Each write of a
/// pull supersedes the one before, so only the latest is kept, and catch_up() runs it in a transaction that
/// will commit.
class JobHistoryWriter final : public store::AutonomousWriter {
public:
    void run(const wire::Json& autonomous_write, std::chrono::milliseconds /*timeout*/) override {
        latest_ = autonomous_write;
    }
    void catch_up() const { store::run_autonomous_write(latest_); }

private:
    wire::Json latest_;
};

/// The state of a job's pull that outlives the attempt's transactions.
struct JobPull {
    explicit JobPull(const store::Job& job)
        : connection{job.connection()}, arguments{receive::job_arguments(job, connection.default_strategy)},
          password{job.get<std::optional<std::string>>("password")}, history{receive::start_history(
                                                                         connection, arguments,
                                                                         autonomous_writer)},
          lock{history.entry().uuid} {
        // Between attempts the job waits for an approval without a worker.
        arguments.wait = {};
    }

    store::Connection connection;
    receive::PullArguments arguments;
    std::optional<std::string> password;
    JobHistoryWriter autonomous_writer;
    store::PullHistory history;
    store::PullLock lock;
};

class Attempt : pg::NonCopyable {
public:
    explicit Attempt(std::string uuid) : uuid_{std::move(uuid)}, lock_{uuid_} {}

    void run() {
        pg::call(pgstat_report_activity, STATE_RUNNING, ("running job " + uuid_).c_str());
        try {
            as_the_caller([&](const store::Job& job) { prepare(job); });
            if (stepped_) {
                pull_in_steps();
            } else {
                as_the_caller([&](const store::Job& job) { pull_ ? pull() : import(job); });
            }
        } catch (...) {
            note_failure(current_error());
        }
    }

private:
    template <class Step>
    void as_the_caller(Step step) {
        pg::Transaction transaction;
        const store::Job job{uuid_};
        const pg::SessionOf caller{job.role()};
        step(job);
        transaction.commit();
    }

    /// Access is checked again, since the caller may have lost it after queueing the job.
    void prepare(const store::Job& job) {
        pg::adopt_settings(job.settings());
        job.require_allowed();
        if (job.kind() == store::JobKind::import) {
            return;
        }
        pull_.emplace(job).autonomous_writer.catch_up();
        store::link_job_to_pull(uuid_, pull_->history.entry().uuid);
        if (pull_->arguments.steps) {
            stepped_.emplace(uuid_, store::Job{uuid_});
        }
    }

    void pull_in_steps() {
        LocalClient client;
        IpcWriter other_worker;
        receive::run_in_steps(stepped_.value(), client, pull_.value().history, other_worker);
    }

    void pull() {
        LocalClient client;
        IpcWriter other_worker;
        const std::vector<store::Transfer> transfers = receive::pull(
            pull_->connection, pull_->password, pull_->arguments, client, pull_->history, other_worker);
        pull_->autonomous_writer.catch_up();
        store::complete_job(uuid_, transfers, pull_->arguments.options.dry_run);
    }

    void import(const store::Job& job) const {
        store::complete_job(uuid_, {receive::import_records(receive::import_arguments(job))}, false);
    }

    void note_failure(Error error) {
        // The extension may have been dropped and made again.
        if (!pg::in_transaction([&] { return store::is_job(uuid_); })) {
            return;
        }
        if (pull_ && pull_->arguments.label == "auto_sync" && !error.hint.empty() &&
            policy::fault_of(error) == policy::Fault::permanent) {
            error.hint += " Auto-sync takes the arguments of a pull from auto_sync_options.";
        }
        const bool is_too_early = policy::fault_of(error) == policy::Fault::too_early;
        if (pull_) {
            pull_->history.fail(error);
            // sync_cancel() may hold the job's row for long, and the history need not wait for that.
            if (!is_too_early) {
                pg::in_transaction([&] { pull_->autonomous_writer.catch_up(); });
            }
        }
        bool goes_on = false;
        pg::in_transaction([&] {
            goes_on = store::retry_or_fail_job(uuid_, error);
            // An attempt that came too early is not a failed transfer, and a job may make hundreds of them.
            if (pull_ && is_too_early) {
                goes_on ? pull_->history.forget() : pull_->autonomous_writer.catch_up();
            }
        });
        if (stepped_ && !goes_on) {
            LocalClient client;
            receive::give_up_steps(*stepped_, client);
        }
    }

    std::string uuid_;
    store::PullLock lock_;
    std::optional<JobPull> pull_;
    std::optional<receive::SteppedJob> stepped_;
};

} // namespace

bool run_next_job(const std::string& default_search_path) {
    std::optional<Attempt> attempt;
    pg::in_transaction([&] {
        if (std::optional<std::string> uuid = store::start_next_job()) {
            attempt.emplace(std::move(*uuid));
            pg::adopt_settings(wire::Json::object({{"search_path", default_search_path}}));
        }
    });
    if (attempt) {
        attempt->run();
    }
    return attempt.has_value();
}

} // namespace peersync::workers
