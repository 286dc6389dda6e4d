#include "pg/server/shared_state.hpp"

#include "base/text.hpp"
#include "pg/core/guard.hpp"
#include "pg/server/sleep.hpp"

#include <algorithm>
#include <array>
#include <csignal>
#include <span>
#include <utility>

extern "C" {
#include <access/xact.h>
#include <access/xlog.h>
#include <storage/ipc.h>
}

namespace peersync::pg {
namespace {

using namespace std::chrono_literals;
using Text = std::array<char, 1024>;

struct NetworkWorker {
    /// It is zero while no network worker runs, and the other members are then stale.
    pid_t pid;
    Text url;
    Text problem;
};

struct MaintenanceList {
    std::array<MaintenanceRequest, 64> requests;
    std::size_t count;
    bool overflowed;
};

Shared<NetworkWorker> network_worker{"pg_peersync listener"};
Shared<MaintenanceList> maintenance_list{"pg_peersync chores"};

std::optional<Urgency> maintenance_wanted;

Text fixed_text(std::string_view text) {
    Text result{};
    // The last character and the ellipsis go beyond the size that printable() is given.
    printable(text, result.size() - 8).copy(result.data(), result.size() - 1);
    return result;
}

NetworkWorker current_network_worker() {
    return network_worker.with([](const NetworkWorker& shared) { return shared; });
}

void request_maintenance(Urgency urgency) {
    const MaintenanceRequest request{MyDatabaseId, urgency};
    maintenance_list.with([&](MaintenanceList& list) {
        if (std::ranges::count(std::span{list.requests}.first(list.count), request) > 0) {
            return;
        }
        if (list.count < list.requests.size()) {
            list.requests.at(list.count++) = request;
        } else {
            list.overflowed = true;
        }
    });
    if (const pid_t pid = current_network_worker().pid; pid != 0) {
        kill(pid, SIGUSR1);
    }
}

void at_transaction_end(XactEvent event, void*) {
    const bool ended = event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT || event == XACT_EVENT_PREPARE;
    const std::optional<Urgency> wanted =
        ended ? std::exchange(maintenance_wanted, std::nullopt) : std::nullopt;
    if (wanted && event != XACT_EVENT_ABORT) {
        restore(request_maintenance, *wanted);
    }
}

void forget_network_worker(int, Datum) {
    restore([] { network_worker.with([](NetworkWorker& shared) { shared.pid = 0; }); });
}

} // namespace

ListenerState listener_state() {
    if (!is_preloaded()) {
        return {.url = {}, .problem = "pg_peersync is not in shared_preload_libraries"};
    }
    if (call(RecoveryInProgress)) {
        return {.url = {}, .problem = "this server is a standby"};
    }
    const Deadline deadline = Deadline::clock::now() + network_worker_start_time;
    NetworkWorker worker = current_network_worker();
    for (; worker.pid == 0; worker = current_network_worker()) {
        if (Deadline::clock::now() >= deadline) {
            return {.url = {}, .problem = "the network worker is not running"};
        }
        sleep(Wait::network_worker, 10ms);
    }
    ListenerState state;
    if (worker.url.front() != '\0') {
        state.url = wire::SiteUrl::parse(worker.url.data());
    }
    if (worker.problem.front() != '\0') {
        state.problem = worker.problem.data();
    }
    return state;
}

void request_maintenance_at_commit(Urgency urgency) {
    static bool registered = false;
    if (is_preloaded() && !registered) {
        call(RegisterXactCallback, at_transaction_end, nullptr);
        registered = true;
    }
    maintenance_wanted = std::max(urgency, maintenance_wanted.value_or(urgency));
}

void publish_listener_state(const ListenerState& state) {
    const NetworkWorker worker{.pid = MyProcPid,
                               .url = fixed_text(state.url ? state.url->text_with_pin() : ""),
                               .problem = fixed_text(state.problem.value_or(""))};
    if (network_worker.with([&](NetworkWorker& shared) { return std::exchange(shared, worker).pid; }) !=
        MyProcPid) {
        call(before_shmem_exit, forget_network_worker, Datum{0});
    }
}

MaintenanceRequests take_maintenance_requests() {
    const MaintenanceList list =
        maintenance_list.with([](MaintenanceList& shared) { return std::exchange(shared, {}); });
    return {.requests = {list.requests.begin(), list.requests.begin() + list.count},
            .everywhere = list.overflowed};
}

} // namespace peersync::pg
