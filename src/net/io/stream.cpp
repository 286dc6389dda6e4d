#include "net/io/stream.hpp"

#include <array>

namespace peersync::net {
namespace {

using Outcome = Socket::Step::Outcome;
using Ready = Watch::Ready;

constexpr std::size_t burst_bytes = std::size_t{256} * 1024;

} // namespace

Stream::Stream(Loop& loop, Socket& socket, Owner& owner)
    : socket_{socket}, owner_{owner}, watch_{loop, socket.descriptor(),
                                             [this](Ready what) { on_ready(what); },
                                             std::bind_front(&Stream::fail, this)},
      read_on_{loop, [this] { receive(); }, std::bind_front(&Stream::fail, this)} {
    resume_reading();
}

void Stream::write(std::string_view bytes) {
    if (unsent_.empty()) {
        last_progress_ = Clock::now();
    }
    unsent_ += bytes;
    watch_.want(Ready::to_write, !unsent_.empty());
}

void Stream::pause_reading() {
    watch_.want(Ready::to_read, false);
    read_on_.cancel();
}

void Stream::resume_reading() {
    watch_.want(Ready::to_read);
    read_on();
}

bool Stream::is_congested() const {
    return unsent_.size() >= burst_bytes;
}

void Stream::on_ready(Ready what) {
    if (what == Ready::to_write && !unsent_.empty()) {
        send();
    } else {
        receive();
    }
}

void Stream::receive() {
    // One buffer serves every stream, so that an idle one costs no memory.
    static std::array<char, burst_bytes> buffer;
    const Socket::Step step = socket_.receive(buffer);
    // A TLS handshake may have to send before it can receive.
    watch_.want(Ready::to_write, step.outcome == Outcome::needs_room || !unsent_.empty());
    if (step.outcome == Outcome::moved) {
        read_on();
        owner_.on_data({buffer.data(), step.bytes});
    } else if (step.outcome == Outcome::closed) {
        close();
    }
}

void Stream::read_on() {
    if (socket_.reads_ahead()) {
        read_on_.start({});
    }
}

void Stream::send() {
    std::size_t sent = 0;
    Socket::Step step{Outcome::moved};
    while (step.outcome == Outcome::moved && sent < unsent_.size()) {
        step = socket_.send(std::string_view{unsent_}.substr(sent));
        sent += step.bytes;
    }
    if (sent > 0) {
        unsent_.erase(0, sent);
        last_progress_ = Clock::now();
    }
    if (step.outcome == Outcome::closed) {
        close();
    } else if (unsent_.empty()) {
        watch_.want(Ready::to_write, false);
        if (unsent_.capacity() > 4 * burst_bytes) {
            unsent_.shrink_to_fit();
        }
        owner_.on_drained();
    }
}

void Stream::stop() {
    pause_reading();
    watch_.want(Ready::to_write, false);
}

void Stream::close() {
    stop();
    owner_.on_closed();
}

void Stream::fail(const Error& error) {
    stop();
    owner_.on_failure(error);
}

} // namespace peersync::net
