// Through this unit the network worker tells backends the listener's state, and backends ask it for
// maintenance. A request is made only after its transaction has committed, so the worker that serves it sees
// the change.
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

/// If the library is not preloaded, the state names that as its problem. Just after the server has started,
/// this function waits a moment for the network worker.
ListenerState listener_state();

enum class Urgency {
    /// Nobody waits for the work, so it should not take the processor from the pull that asks for it.
    none,
    at_once,
};

/// Asks for maintenance of this database after the current transaction commits. Does nothing unless the
/// library is preloaded.
void request_maintenance_at_commit(Urgency urgency = Urgency::at_once);

// Only the network worker uses what follows.

/// From this call until the process exits, each request for maintenance wakes the process with SIGUSR1.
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
