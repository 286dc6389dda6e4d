#include "net/io/stream.hpp"

#include <sys/socket.h>

#include <array>

namespace peersync::net {
namespace {

using Outcome = Socket::Step::Outcome;
using Ready = Watch::Ready;

constexpr std::size_t burst_bytes = std::size_t{256} * 1024;

Socket::Step step_after(ssize_t result) {
    if (result > 0) {
        return {Outcome::moved, static_cast<std::size_t>(result)};
    }
    return {result < 0 && would_block() ? Outcome::blocked : Outcome::closed};
}

} // namespace

Socket::Step AcceptedSocket::receive(std::span<char> buffer) {
    return step_after(recv(descriptor(), buffer.data(), buffer.size(), 0));
}

Socket::Step AcceptedSocket::send(std::string_view bytes) {
    return step_after(::send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
}

void AcceptedSocket::finish_sending() const {
    shutdown(descriptor(), SHUT_WR);
}

Stream::Stream(Loop& loop, Socket& socket, Owner& owner)
    : socket_{socket}, owner_{owner}, watch_{loop, socket.descriptor(),
                                             [this](Ready what) {
                                                 what == Ready::to_read ? receive() : send();
                                             },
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
    return bytes_waiting() >= burst_bytes;
}

void Stream::receive() {
    // One buffer serves every stream, so that an idle one costs no memory.
    static std::array<char, burst_bytes> buffer;
    const Socket::Step step = socket_.receive(buffer);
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
    const std::size_t sent_before = sent_;
    Socket::Step step{Outcome::moved};
    while (step.outcome == Outcome::moved && bytes_waiting() > 0) {
        step = socket_.send(std::string_view{unsent_}.substr(sent_));
        sent_ += step.bytes;
    }
    if (sent_ > sent_before) {
        last_progress_ = Clock::now();
    }
    if (sent_ >= bytes_waiting()) {
        unsent_.erase(0, std::exchange(sent_, 0));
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
