// What backends and the network worker tell each other through shared memory.
#pragma once

#include "pg/server/shared_memory.hpp"
#include "wire/common/url.hpp"

#include <chrono>
#include <optional>
#include <string>
#include <vector>

namespace peersync::pg {

/// How long to wait for the network worker, which may be just starting or restarting.
constexpr std::chrono::seconds network_worker_start_time{5};

struct ListenerState {
    /// Where the listener is or would be, with no database, and with the pin if no CA vouches for its
    /// certificate. Unset if there is to be no listener.
    std::optional<wire::SiteUrl> url;
    /// Why nothing is served, as a lower-case clause. Unset while listening.
    std::optional<std::string> problem;
};

/// Works without shared_preload_libraries too, which is then the problem. Just after the server has started
/// it waits a moment for the network worker.
ListenerState listener_state();

enum class Urgency {
    /// Only housekeeping is due, which should not take the processor from the pull that asks for it.
    none,
    at_once,
};

/// Has this database's chores done after the current transaction commits. Does nothing unless preloaded.
void request_maintenance_at_commit(Urgency urgency = Urgency::at_once);

// The network worker's side.

/// Also makes this process the one that requests for chores wake, with SIGUSR1, until it exits.
void publish_listener_state(const ListenerState& state);

struct MaintenanceRequest {
    unsigned database;
    Urgency urgency;

    bool operator==(const MaintenanceRequest&) const = default;
};

struct MaintenanceRequests {
    std::vector<MaintenanceRequest> requests;
    /// More databases asked than could be noted.
    bool everywhere = false;
};

MaintenanceRequests take_maintenance_requests();

} // namespace peersync::pg
