#include "workers/ipc/client.hpp"

#include "pg/core/guard.hpp"
#include "pg/server/shared_state.hpp"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>

extern "C" {
#include <access/xlog.h>
}

namespace peersync::workers {
namespace {

using namespace std::chrono_literals;

constexpr int socket_buffer_bytes = 1024 * 1024;

net::Descriptor new_socket() {
    return net::Descriptor{socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
}

/// Calls bind or connect.
bool attach(const net::Descriptor& socket, int (*how)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    std::string_view{channel_path}.copy(address.sun_path, sizeof address.sun_path - 1);
    return socket && how(socket.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

} // namespace

IpcClient IpcClient::open() {
    if (pg::call(RecoveryInProgress)) {
        throw Error{Reason::worker_unavailable, "pg_peersync does not run on a standby"}.with_hint(
            "Use the primary. Here it starts once the server is promoted.");
    }
    const pg::Deadline deadline = pg::Deadline::clock::now() + pg::network_worker_start_time;
    while (pg::Deadline::clock::now() < deadline) {
        if (std::optional<IpcClient> channel = try_open()) {
            return std::move(*channel);
        }
        pg::sleep(pg::Wait::network_worker, 10ms);
    }
    throw Error{Reason::worker_unavailable, "the network worker of pg_peersync is not running"}.with_hint(
        "The server's log says why. It needs one of max_worker_processes.");
}

std::optional<IpcClient> IpcClient::try_open() {
    net::Descriptor socket = new_socket();
    if (!attach(socket, connect)) {
        return std::nullopt;
    }
    enlarge_buffer(socket);
    return IpcClient{std::move(socket)};
}

void IpcClient::send(Kind kind, std::string_view payload) {
    send_bytes(Message{kind, payload}.header());
    send_bytes(payload);
}

std::optional<Message> IpcClient::receive(pg::Wait cause) {
    static std::array<char, std::size_t{256} * 1024> buffer;
    pg::check_for_interrupts();
    for (;;) {
        if (const std::optional<Message> message = received_.next()) {
            return message;
        }
        const ssize_t count = recv(descriptor(), buffer.data(), buffer.size(), 0);
        if (count > 0) {
            received_.add({buffer.data(), static_cast<std::size_t>(count)});
        } else if (count < 0 && net::would_block()) {
            pg::wait_for_socket(cause, descriptor(), pg::SocketEvent::readable);
        } else {
            return std::nullopt;
        }
    }
}

void IpcClient::wait_until(pg::Deadline deadline) const {
    pg::wait_for_socket(pg::Wait::network_worker, descriptor(), pg::SocketEvent::readable, deadline);
}

void IpcClient::send_bytes(std::string_view bytes) const {
    while (!bytes.empty()) {
        const ssize_t count = ::send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
        if (count >= 0) {
            bytes.remove_prefix(static_cast<std::size_t>(count));
        } else if (net::would_block()) {
            pg::wait_for_socket(pg::Wait::peer_reading, descriptor(), pg::SocketEvent::writable);
        } else {
            throw Error{Reason::connection_lost, "the connection to the peer was lost"};
        }
    }
}

net::Descriptor listen_for_channels() {
    net::Descriptor socket = new_socket();
    unlink(channel_path);
    if (!attach(socket, bind) || listen(socket.number(), SOMAXCONN) != 0) {
        throw Error{Reason::internal_error, "could not listen at \"{}\": {}", channel_path,
                    net::system_failure()};
    }
    return socket;
}

void enlarge_buffer(const net::Descriptor& connection) {
    connection.try_option(SOL_SOCKET, SO_SNDBUF, socket_buffer_bytes);
}

} // namespace peersync::workers
