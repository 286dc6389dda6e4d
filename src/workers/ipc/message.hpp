// What passes over the local channel, a Unix socket at which the network worker listens. A message is a byte
// for its kind, four for its length, and a payload. Both ends are this very library, so nothing is versioned.
//
// The first message on a connection says what it is for:
//
//     a backend's     call      is answered with   head, data..., end    or, at any point, failure
//                     errand                       the connection closing, once it is done
//                     database_dropping            nothing
//     a worker's      hello     is then given tasks, one at a time, until the connection closes:
//                               request, which it answers with head, data..., end; errand; chores; job.
//                               It ends each with done. In the middle of an answer it may say expect,
//                               and is then given a follow_up.
#pragma once

#include "base/error.hpp"
#include "net/io/http_interfaces.hpp"
#include "store/lifecycle/outbox_message.hpp"

#include <cstdint>
#include <vector>

namespace peersync::workers {

/// Relative to the data directory, whose own path may be too long for a socket. Backups skip this folder.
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

    /// What goes before the payload.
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

/// Payloads. decode() reads what encode() wrote for the same type.
template <class T>
std::string encode(const T& value);
template <class T>
T decode(std::string_view payload);

struct Head {
    net::ReplyHead reply;
    /// Unset for an answer in pieces.
    std::optional<std::int64_t> length;
};

struct AutonomousWrite {
    DatabaseId database = 0;
    int backend_pid = 0;
    std::string json;
};

struct Done {
    /// After chores: when they are next due, what peers are to be told now, and whether a job can start.
    /// After a job: when to do the chores.
    std::optional<std::chrono::milliseconds> again_in;
    std::vector<store::OutboxMessage> notices = {};
    bool has_job = false;
};

} // namespace peersync::workers
