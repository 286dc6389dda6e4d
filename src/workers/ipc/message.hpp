// These messages pass over the local channel, a Unix socket at which the network worker listens. A message is
// a byte for its kind, four for its length, and a payload. Both ends run the same library, so nothing is
// versioned.
//
// The first message on a connection says what the connection is for. A backend sends one of these:
//
//     call                 The answer is head, data..., end; or, at any point, failure.
//     autonomous_write     The network worker closes the connection once the write is done.
//     database_dropping    There is no answer.
//
// A database worker sends hello, and is then given one task at a time until the connection closes: request,
// autonomous_write, maintenance or job. It ends each task with done. It answers a request with head, data...,
// end. In the middle of that answer it may send expect, and is then given a follow_up.
#pragma once

#include "base/error.hpp"
#include "net/io/http_interfaces.hpp"
#include "store/lifecycle/outbox_message.hpp"

#include <cstdint>
#include <vector>

namespace peersync::workers {

/// The path is relative to the data directory, whose own path may be too long for a socket. Backups skip this
/// folder.
constexpr const char* channel_path = "pg_stat_tmp/pg_peersync.sock";

using DatabaseId = unsigned;

enum class Kind : char {
    call,
    autonomous_write,
    database_dropping,
    hello,
    request,
    maintenance,
    job,
    head,
    data,
    end,
    failure,
    expect,
    follow_up,
    done
};

struct Message {
    Kind kind;
    std::string_view payload;

    /// Returns the bytes that go before the payload.
    [[nodiscard]] std::string header() const;
};

/// Cuts the bytes of a connection into messages.
class MessageBuffer {
public:
    void add(std::string_view bytes);
    /// The payload is valid until the next add().
    std::optional<Message> next();

private:
    std::string bytes_;
    std::size_t taken_ = 0;
};

/// Encodes a payload. decode() reads what encode() wrote for the same type.
template <class T>
std::string encode(const T& value);
template <class T>
T decode(std::string_view payload);

struct Head {
    net::ReplyHead reply;
    /// The length of the body, which is unset if the answer is streamed.
    std::optional<std::int64_t> length;
};

struct AutonomousWrite {
    DatabaseId database = 0;
    int backend_pid = 0;
    std::string json;
};

struct Done {
    /// When maintenance is next due. This is set after maintenance and after a job.
    std::optional<std::chrono::milliseconds> again_in;
    /// After maintenance, the messages that are to be sent to peers now.
    std::vector<store::OutboxMessage> outbox = {};
    /// After maintenance, whether a job can start.
    bool has_job = false;
};

} // namespace peersync::workers
