// Waits that honour cancel, statement_timeout, shutdown and the postmaster's death.
#pragma once

#include <chrono>
#include <optional>

namespace peersync::pg {

using Deadline = std::chrono::steady_clock::time_point;

/// For a time that a user gave, which may be more than the clock can count.
Deadline deadline_in(std::chrono::microseconds time);

void sleep(std::chrono::milliseconds time);

enum class SocketEvent { readable, writable };

/// False if the deadline came first.
bool wait_for_socket(int socket, SocketEvent event, std::optional<Deadline> deadline = std::nullopt);

} // namespace peersync::pg
