#include "pg/server/sleep.hpp"

#include "pg/core/guard.hpp"

#include <algorithm>
#include <climits>

extern "C" {
#include <storage/latch.h>
#include <utils/wait_event.h>
}

namespace peersync::pg {
namespace {

long milliseconds_until(Deadline deadline) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Deadline::clock::now());
    return std::clamp<long>(left.count(), 0, INT_MAX);
}

std::uint32_t event_of([[maybe_unused]] Wait cause) {
#if PG_VERSION_NUM >= 170000
    constexpr std::array names{"PeersyncReceive",   "PeersyncSend", "PeersyncApproval",
                               "PeersyncRateLimit", "PeersyncJob",  "PeersyncNetworkWorker",
                               "PeersyncWorkerIdle"};
    static std::array<std::uint32_t, names.size()> events{};
    const auto position = static_cast<std::size_t>(cause);
    if (events.at(position) == 0) {
        events.at(position) = call(WaitEventExtensionNew, names.at(position));
    }
    return events.at(position);
#else
    return PG_WAIT_EXTENSION;
#endif
}

bool wait(Wait cause, int socket, int socket_events, std::optional<Deadline> deadline) {
    const int events = WL_LATCH_SET | WL_EXIT_ON_PM_DEATH | socket_events | (deadline ? WL_TIMEOUT : 0);
    for (;;) {
        check_for_interrupts();
        const int happened = call(WaitLatchOrSocket, MyLatch, events, socket,
                                  deadline ? milliseconds_until(*deadline) : -1, event_of(cause));
        if ((happened & WL_LATCH_SET) == 0) {
            return (happened & socket_events) != 0;
        }
        ResetLatch(MyLatch);
    }
}

} // namespace

Deadline deadline_in(std::chrono::microseconds time) {
    constexpr std::chrono::microseconds for_ever = std::chrono::years{100};
    return Deadline::clock::now() + std::clamp(time, {}, for_ever);
}

void sleep(Wait cause, std::chrono::milliseconds time) {
    wait(cause, PGINVALID_SOCKET, 0, Deadline::clock::now() + time);
}

bool wait_for_socket(Wait cause, int socket, SocketEvent event, std::optional<Deadline> deadline) {
    return wait(cause, socket, event == SocketEvent::readable ? WL_SOCKET_READABLE : WL_SOCKET_WRITEABLE,
                deadline);
}

} // namespace peersync::pg
