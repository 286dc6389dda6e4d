// This unit waits for a time or for a socket. Every wait honours a cancel, statement_timeout, a shutdown and
// the postmaster's death.
#pragma once

#include <chrono>
#include <optional>

namespace peersync::pg {

using Deadline = std::chrono::steady_clock::time_point;

/// Does not overflow, although a time that a user gave may be more than the clock can count.
Deadline deadline_in(std::chrono::microseconds time);

/// What a process waits for. From PostgreSQL 17, pg_stat_activity has a name for each.
enum class Wait { peer_data, peer_reading, approval, rate_limit, job, network_worker, task };

void sleep(Wait cause, std::chrono::milliseconds time);

enum class SocketEvent { readable, writable };

/// Returns false if the deadline came first.
bool wait_for_socket(Wait cause, int socket, SocketEvent event,
                     std::optional<Deadline> deadline = std::nullopt);

} // namespace peersync::pg
