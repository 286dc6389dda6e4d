// This is the main loop of a database worker. It does the tasks of one database as the network worker hands
// them out, and exits when the network worker closes the channel. The two kinds of process that a job in
// steps adds start here too.
#include "base/text.hpp"
#include "dashboard/routes.hpp"
#include "net/server/http.hpp"
#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/version.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/report.hpp"
#include "pg/core/transaction.hpp"
#include "pg/core/value.hpp"
#include "pg/server/extra_worker.hpp"
#include "pg/server/session.hpp"
#include "receive/steps/further_workers.hpp"
#include "send/download/held_snapshot.hpp"
#include "send/routes.hpp"
#include "store/background/autonomous_write.hpp"
#include "store/background/job_attempts.hpp"
#include "store/background/maintenance.hpp"
#include "store/lifecycle/outbox.hpp"
#include "workers/database/job_runner.hpp"
#include "workers/ipc/local_client.hpp"
#include "workers/ipc/responder.hpp"
#include "workers/pool/request_task.hpp"
#include "workers/pool/worker_process.hpp"

#include <algorithm>

extern "C" {
#include <commands/extension.h>
#include <pgstat.h>
#include <postmaster/bgworker.h>
#include <postmaster/interrupt.h>
#include <tcop/tcopprot.h>
#include <utils/guc.h>
}

namespace peersync::workers {
namespace {

using namespace std::chrono_literals;

constexpr auto maintenance_retry_delay = 10s;
/// Delays run on a clock that ignores changes of the date, so the schedule is worked out anew at least this
/// often.
constexpr auto longest_maintenance_delay = 24h;

/// The search path that the database's own sessions start with.
std::string default_search_path;

void start_process(Oid database) {
    pqsignal(SIGHUP, SignalHandlerForConfigReload);
    pqsignal(SIGTERM, die);
    BackgroundWorkerUnblockSignals();
    BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);
    pgstat_report_appname("pg_peersync");
}

void set_option(const char* name, const char* value) {
    if (pg::call(GetConfigOption, name, true, false) != nullptr) {
        pg::call(SetConfigOption, name, value, PGC_SUSET, PGC_S_OVERRIDE);
    }
}

/// A database's owner can choose these settings for all its sessions, and must not steer this one, which is a
/// superuser's.
void override_database_defaults() {
    default_search_path = pg::in_transaction(
        [] { return pg::from_server(pg::call(GetConfigOption, "search_path", false, false)); });
    set_option("search_path", "pg_catalog, pg_temp");
    set_option("role", "none");
    set_option("transaction_timeout", "0");
}

void show_activity(const std::string& what) {
    pg::call(pgstat_report_activity, STATE_RUNNING, what.c_str());
}

/// Throws if the extension is installed in a version other than the library's.
bool extension_is_installed() {
    return pg::in_transaction([] {
        pg::require_matching_sql();
        return pg::call(get_extension_oid, "pg_peersync", true) != InvalidOid;
    });
}

void log_failure(std::string_view what, const Error& error) {
    pg::report(pg::Level::warning, fmt::format("pg_peersync could not {}: {}", what, error.message),
               error.full_detail(), error.hint);
}

std::optional<Error> obstacle_to_serving() {
    try {
        return extension_is_installed() ? std::nullopt : std::optional{no_such_site()};
    } catch (const Error& error) {
        return error;
    }
}

void serve(const net::Request& request, IpcClient& channel) {
    show_activity(fmt::format("serving {} for {}", printable(request.route, 100), request.client_address));
    IpcResponder responder{channel};
    if (const std::optional<Error> refusal = obstacle_to_serving()) {
        const net::Failure failure{*refusal};
        responder.reply(failure.head, failure.body);
    } else if (!dashboard::serve(request, responder)) {
        send::serve(request, responder);
    }
}

void run_autonomous_write(const AutonomousWrite& autonomous_write) {
    show_activity(fmt::format("running an errand for process {}", autonomous_write.backend_pid));
    try {
        if (extension_is_installed()) {
            pg::in_transaction(
                [&] { store::run_autonomous_write(wire::Json::parse(autonomous_write.json)); });
        }
    } catch (const Error& error) {
        log_failure("run an errand", error);
    }
}

std::chrono::milliseconds time_until(pg::Timestamp due) {
    const pg::Timestamp now = pg::now();
    return std::chrono::ceil<std::chrono::milliseconds>(
        std::clamp<pg::Timestamp>(due, now, now + longest_maintenance_delay) - now);
}

/// A fault in here, such as a lack of temporary space, must not keep jobs from starting.
std::optional<pg::Timestamp> maintain_history_and_connections() {
    try {
        return pg::in_subtransaction(store::run_maintenance);
    } catch (const Error& error) {
        log_failure("do its chores", error);
        return pg::now() + maintenance_retry_delay;
    }
}

Done run_maintenance() {
    show_activity("doing chores");
    try {
        if (!extension_is_installed()) {
            return {};
        }
        return pg::in_transaction([]() -> Done {
            std::vector<store::OutboxMessage> outbox = store::take_due_messages();
            constexpr pg::Timestamp never = pg::Timestamp::max();
            const pg::Timestamp maintenance_due = maintain_history_and_connections().value_or(never);
            const store::JobOutlook jobs = store::maintain_jobs();
            const pg::Timestamp due = std::min(maintenance_due, jobs.due.value_or(never));
            return {.again_in = due == never ? std::nullopt : std::optional{time_until(due)},
                    .outbox = std::move(outbox),
                    .has_job = jobs.can_start};
        });
    } catch (const Error& error) {
        log_failure("do its chores", error);
        return {maintenance_retry_delay};
    }
}

Done run_job() {
    try {
        // If no job could be started, the one that is due is locked by an open transaction. Look again soon.
        return {extension_is_installed() && run_next_job(default_search_path) ? 0s : 1s};
    } catch (const Error& error) {
        log_failure("keep the record of a job", error);
        return {1s};
    }
}

/// Autonomous writes and maintenance need not wait long for a lock, since later maintenance makes up for
/// either.
void limit_lock_waits(Kind task) {
    const auto set = [](const char* value) {
        pg::call(SetConfigOption, "lock_timeout", value, PGC_USERSET, PGC_S_SESSION);
    };
    // Return first to the value that the server and the database set.
    set(nullptr);
    set(task == Kind::request || task == Kind::job ? pg::lock_timeout_of_pulls().c_str() : "5s");
}

Done perform(const Message& task, IpcClient& channel) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    limit_lock_waits(task.kind);
    switch (task.kind) {
    case Kind::request: serve(decode<net::Request>(task.payload), channel); return {};
    case Kind::autonomous_write: run_autonomous_write(decode<AutonomousWrite>(task.payload)); return {};
    case Kind::job: return run_job();
    default: return run_maintenance();
    }
}

void take_tasks(IpcClient& channel) {
    channel.send(Kind::hello, encode(WorkerProcess::own_launch_id()));
    while (const std::optional<Message> task = channel.receive(pg::Wait::task)) {
        if (ConfigReloadPending != 0) {
            ConfigReloadPending = 0;
            pg::call(ProcessConfigFile, PGC_SIGHUP);
        }
        channel.send(Kind::done, encode(perform(*task, channel)));
        pg::call(pgstat_report_stat, false);
        pg::call(pgstat_report_activity, STATE_IDLE, nullptr);
    }
}

void run() {
    override_database_defaults();
    try {
        if (std::optional<IpcClient> channel = IpcClient::try_open()) {
            take_tasks(*channel);
        }
    } catch (const Error& error) {
        // A peer that hangs up is no fault of ours, and the history has it.
        if (error.reason != Reason::connection_lost && !error.is_cancel()) {
            throw;
        }
    }
}

void run_step_worker() {
    override_database_defaults();
    limit_lock_waits(Kind::job);
    const std::string argument = pg::ExtraWorker::own_argument();
    show_activity("taking steps of job " + argument.substr(0, argument.find(' ')));
    pg::in_transaction([] {
        pg::adopt_settings(wire::Json::object({{"search_path", default_search_path}}));
    });
    LocalClient client;
    receive::work_beside_job(argument, client);
}

void run_snapshot_holder() {
    override_database_defaults();
    show_activity("holding a snapshot for a peer's job");
    send::hold_snapshot(pg::ExtraWorker::own_argument());
}

} // namespace

extern "C" PGDLLEXPORT void peersync_database_worker(Datum database) {
    start_process(DatumGetObjectId(database));
    pg::boundary(run);
}

extern "C" PGDLLEXPORT void peersync_step_worker(Datum database) {
    start_process(DatumGetObjectId(database));
    pg::boundary(run_step_worker);
}

extern "C" PGDLLEXPORT void peersync_snapshot_holder(Datum database) {
    start_process(DatumGetObjectId(database));
    pg::boundary(run_snapshot_holder);
}

} // namespace peersync::workers
