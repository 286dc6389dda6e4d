#include "workers/ipc/responder.hpp"

#include "pg/core/guard.hpp"
#include "pg/server/settings.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <csignal>

extern "C" {
#include <utils/timeout.h>
#include <utils/timestamp.h>
}

namespace peersync::workers {
namespace {

constexpr std::size_t max_piece_bytes = std::size_t{256} * 1024;
constexpr int poll_interval_ms = 100;
/// The cancel is delayed, since a worker that is about to finish or to send needs none, and a cancel might
/// hit the writing of its history instead.
constexpr int polls_before_cancel = 3;

volatile std::sig_atomic_t watched_socket = -1;
volatile std::sig_atomic_t times_found_closed = 0;

/// Runs in a signal handler.
void poll_channel() {
    pollfd channel{.fd = watched_socket, .events = 0, .revents = 0};
    if (poll(&channel, 1, 0) != 1) {
        return;
    }
    times_found_closed = times_found_closed + 1;
    if (times_found_closed == polls_before_cancel) {
        QueryCancelPending = 1;
        InterruptPending = 1;
    }
}

TimeoutId poll_timer() {
    static const TimeoutId timer = pg::call(RegisterTimeout, USER_TIMEOUT, poll_channel);
    return timer;
}

void start_watching(const IpcClient& channel) {
    watched_socket = channel.descriptor();
    times_found_closed = 0;
    pg::call(enable_timeout_every, poll_timer(),
             TimestampTzPlusMilliseconds(GetCurrentTimestamp(), poll_interval_ms), poll_interval_ms);
}

void stop_watching() {
    disable_timeout(poll_timer(), false);
    if (times_found_closed >= polls_before_cancel) {
        QueryCancelPending = 0;
    }
}

} // namespace

IpcResponder::IpcResponder(IpcClient& channel) : channel_{channel} {
    start_watching(channel);
}

IpcResponder::~IpcResponder() {
    stop_watching();
}

void IpcResponder::reply(const net::ReplyHead& head, std::string_view body) {
    send(Kind::head, encode(Head{.reply = head, .length = static_cast<std::int64_t>(body.size())}));
    write(body);
    end();
}

void IpcResponder::begin(const net::ReplyHead& head) {
    send(Kind::head, encode(Head{.reply = head, .length = {}}));
}

void IpcResponder::write(std::string_view bytes) {
    for (std::size_t sent = 0; sent < bytes.size(); sent += max_piece_bytes) {
        send(Kind::data, bytes.substr(sent, max_piece_bytes));
    }
}

void IpcResponder::end() {
    send(Kind::end, {});
    stop_watching();
}

void IpcResponder::expect_follow_up(std::string_view route) {
    send(Kind::expect, route);
}

std::string IpcResponder::follow_up(const std::function<void()>& meanwhile) {
    using Clock = std::chrono::steady_clock;
    constexpr std::chrono::milliseconds pause{200};
    const Clock::time_point deadline = Clock::now() + pg::settings::max_pause();
    bool is_readable = false;
    while (!is_readable && Clock::now() < deadline) {
        is_readable =
            pg::wait_for_socket(pg::Wait::peer_data, channel_.descriptor(), pg::SocketEvent::readable,
                                std::min(deadline, Clock::now() + pause));
        if (!is_readable) {
            meanwhile();
        }
    }
    if (const std::optional<Message> message = is_readable ? channel_.receive() : std::nullopt) {
        return std::string{message->payload};
    }
    stop_watching();
    throw Error{Reason::connection_lost, "the receiver hung up or did not answer"};
}

void IpcResponder::send(Kind kind, std::string_view payload) {
    try {
        channel_.send(kind, payload);
    } catch (const Error&) {
        stop_watching();
        // A cancel may have left half a message, which nothing must follow.
        shutdown(channel_.descriptor(), SHUT_RDWR);
        throw;
    }
}

} // namespace peersync::workers
