// The network worker: one process a cluster, which owns every socket and runs no SQL.
//
// It sleeps in the event loop and not on its latch, so its signal handlers also wake the loop. It is
// connected to the shared catalogs only, to look up databases.
#include "base/text.hpp"
#include "net/server/server.hpp"
#include "pg/core/guard.hpp"
#include "pg/core/report.hpp"
#include "pg/server/settings.hpp"
#include "workers/network/databases.hpp"
#include "workers/network/ipc_server.hpp"
#include "workers/network/listener.hpp"
#include "workers/network/maintenance_scheduler.hpp"
#include "workers/pool/request_task.hpp"

#include <sys/eventfd.h>
#include <sys/resource.h>

#include <algorithm>

extern "C" {
#include <postmaster/bgworker.h>
#include <postmaster/interrupt.h>
#include <postmaster/postmaster.h>
#include <storage/ipc.h>
#include <storage/procsignal.h>
#include <utils/guc.h>
}

namespace peersync::workers {
namespace {

using Ready = net::Watch::Ready;

/// An eventfd to which the signal handlers write.
int wakeup_event = -1;

template <void (*Handler)(int)>
void handle_and_wake(int signal) {
    const int saved_errno = errno;
    Handler(signal);
    eventfd_write(wakeup_event, 1);
    errno = saved_errno;
}

void start_process() {
    wakeup_event = eventfd(1, EFD_NONBLOCK | EFD_CLOEXEC);
    pqsignal(SIGHUP, handle_and_wake<SignalHandlerForConfigReload>);
    pqsignal(SIGTERM, handle_and_wake<SignalHandlerForShutdownRequest>);
    pqsignal(SIGUSR1, handle_and_wake<procsignal_sigusr1_handler>);
    // There is no statement that pg_cancel_backend() could cancel.
    pqsignal(SIGINT, SIG_IGN);
    BackgroundWorkerUnblockSignals();
    BackgroundWorkerInitializeConnection(nullptr, nullptr, 0);

    // The usual soft limit of 1,024 is too close to the number of sockets that peers may open.
    if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

void log_ended_connection(const Error& error) {
    pg::report(pg::Level::log, "pg_peersync ended a connection after an error: " + printable(error.message));
}

class NetworkWorker {
public:
    void run() {
        listener_.apply_settings();
        maintenance_.schedule_all();
        signals_.want(Ready::to_read);
        postmaster_death_.want(Ready::to_read);
        loop_.run();
    }

private:
    void serve(const std::optional<std::string>& name, net::Request request,
               std::unique_ptr<net::Answer> answer) {
        if (follow_ups_.take(request, *answer)) {
            return;
        }
        const std::vector<Database> databases = list_databases();
        const auto database =
            std::ranges::find(databases, name.value_or(pg::settings::database()), &Database::name);
        if (database == databases.end() || database->is_template) {
            answer->refuse(no_such_site());
        } else {
            dispatcher_.submit(std::make_unique<RequestTask>(database->id, std::move(request),
                                                             std::move(answer), follow_ups_));
        }
    }

    void take_signals() {
        eventfd_t wakeups = 0;
        eventfd_read(wakeup_event, &wakeups);
        if (ShutdownRequestPending != 0) {
            loop_.stop();
            return;
        }
        // DROP DATABASE and others wait until every process has absorbed their barrier.
        pg::check_for_interrupts();
        if (ConfigReloadPending != 0) {
            reload();
        }
        dispatcher_.review();
        take_maintenance_requests();
    }

    void reload() {
        ConfigReloadPending = 0;
        const auto retention = pg::settings::history_retention();
        pg::call(ProcessConfigFile, PGC_SIGHUP);
        listener_.apply_settings();
        // The CA that vouched for an open connection may be gone, even if no setting has changed.
        curl_.start_new_pool();
        sockets_.apply_settings();
        if (pg::settings::history_retention() != retention) {
            maintenance_.schedule_all();
        }
    }

    void take_maintenance_requests() {
        const pg::MaintenanceRequests requests = pg::take_maintenance_requests();
        for (const auto& [database, urgency] : requests.requests) {
            urgency == pg::Urgency::at_once ? maintenance_.schedule(database)
                                            : maintenance_.schedule_later(database);
        }
        if (requests.everywhere) {
            maintenance_.schedule_all();
        }
    }

    net::Loop loop_{log_ended_connection};
    net::Watch signals_{loop_, wakeup_event, [this](Ready) { take_signals(); }};
    net::Watch postmaster_death_{loop_, postmaster_alive_fds[POSTMASTER_FD_WATCH],
                                 [this](Ready) { loop_.stop(); }};
    net::Server server_{loop_, std::bind_front(&NetworkWorker::serve, this)};
    Listener listener_{loop_, server_, [this] { maintenance_.schedule_all(); }};
    FollowUps follow_ups_;
    Dispatcher dispatcher_{loop_};
    net::CurlMulti curl_{loop_};
    WebSocketPool sockets_{loop_, curl_};
    OutboxSender outbox_sender_{loop_, curl_, sockets_, dispatcher_};
    MaintenanceScheduler maintenance_{loop_, dispatcher_, outbox_sender_,
                                      [this] { listener_.review_certificate(maintenance_.is_pending()); }};
    IpcServer ipc_server_{loop_, curl_, sockets_, dispatcher_};
};

} // namespace

extern "C" PGDLLEXPORT void peersync_network_worker(Datum) {
    start_process();
    pg::boundary([] { NetworkWorker{}.run(); });
    // After exit code 0 the postmaster would not start it again, and pg_terminate_backend() is a way to
    // restart.
    proc_exit(1);
}

} // namespace peersync::workers
