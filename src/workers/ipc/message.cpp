#include "workers/ipc/message.hpp"

#include <cstring>
#include <tuple>
#include <utility>

namespace peersync::workers {
namespace {

using Length = std::uint32_t;

constexpr std::size_t header_bytes = sizeof(Kind) + sizeof(Length);

// These functions list the members that are encoded. Numbers and durations are encoded as their bytes.

auto members(net::Call& call) {
    return std::tie(call.url, call.body, call.pin, call.socket);
}

auto members(net::Request& request) {
    return std::tie(request.method, request.route, request.query, request.body, request.client_address,
                    request.session_state, request.browser.cookies, request.browser.proof,
                    request.browser.uses_tls, request.user_agent);
}

auto members(Head& head) {
    return std::tie(head.reply.status, head.reply.content_type, head.reply.retry_after,
                    head.reply.session_state, head.reply.headers, head.length);
}

auto members(AutonomousWrite& autonomous_write) {
    return std::tie(autonomous_write.database, autonomous_write.backend_pid, autonomous_write.json);
}

auto members(store::OutboxMessage& message) {
    return std::tie(message.id, message.call, message.socket_to_close);
}

auto members(Done& done) {
    return std::tie(done.again_in, done.outbox, done.has_job);
}

auto members(Error& error) {
    return std::tie(error.reason, error.sqlstate, error.message, error.detail, error.hint);
}

template <class T>
concept Plain = std::is_trivially_copyable_v<T>;

class Writer {
public:
    template <Plain T>
    void put(const T& value) {
        bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
    }

    void put(const std::string& text) {
        put(text.size());
        bytes += text;
    }

    template <class T>
    void put(const std::optional<T>& value) {
        put(value.has_value());
        put(value.value_or(T{}));
    }

    template <class T>
    void put(const std::vector<T>& values) {
        put(values.size());
        for (const T& value : values) {
            put(value);
        }
    }

    template <class T>
    void put(const T& record) {
        std::apply([&](const auto&... member) { (put(member), ...); }, members(const_cast<T&>(record)));
    }

    std::string bytes;
};

class Reader {
public:
    explicit Reader(std::string_view bytes) : rest_{bytes} {}

    template <Plain T>
    void get(T& value) {
        std::memcpy(static_cast<void*>(&value), take(sizeof value).data(), sizeof value);
    }

    void get(std::string& text) {
        std::size_t size = 0;
        get(size);
        text = take(size);
    }

    /// Copying a byte other than 0 or 1 into a bool would be undefined behaviour.
    void get(bool& flag) { flag = take(1).front() != 0; }

    template <class T>
    void get(std::optional<T>& value) {
        bool present = false;
        get(present);
        get(value.emplace());
        if (!present) {
            value.reset();
        }
    }

    template <class T>
    void get(std::vector<T>& values) {
        std::size_t count = 0;
        get(count);
        while (values.size() < count) {
            get(values.emplace_back());
        }
    }

    template <class T>
    void get(T& record) {
        std::apply([&](auto&... member) { (get(member), ...); }, members(record));
    }

private:
    std::string_view take(std::size_t size) {
        if (size > rest_.size()) {
            throw Error{Reason::internal_error, "a message between processes of pg_peersync is cut short"};
        }
        const std::string_view taken = rest_.substr(0, size);
        rest_.remove_prefix(size);
        return taken;
    }

    std::string_view rest_;
};

} // namespace

std::string Message::header() const {
    Writer writer;
    writer.put(kind);
    writer.put(static_cast<Length>(payload.size()));
    return writer.bytes;
}

void MessageBuffer::add(std::string_view bytes) {
    bytes_.erase(0, std::exchange(taken_, 0));
    bytes_ += bytes;
}

std::optional<Message> MessageBuffer::next() {
    const std::string_view rest = std::string_view{bytes_}.substr(taken_);
    if (rest.size() < header_bytes) {
        return std::nullopt;
    }
    const auto length = decode<Length>(rest.substr(sizeof(Kind)));
    if (rest.size() - header_bytes < length) {
        return std::nullopt;
    }
    taken_ += header_bytes + length;
    return Message{static_cast<Kind>(rest.front()), rest.substr(header_bytes, length)};
}

template <class T>
std::string encode(const T& value) {
    Writer writer;
    writer.put(value);
    return std::move(writer.bytes);
}

template <class T>
T decode(std::string_view payload) {
    T value{};
    Reader{payload}.get(value);
    return value;
}

#define PEERSYNC_PAYLOAD(T)                                                                                  \
    template std::string encode(const T&);                                                                   \
    template T decode(std::string_view)

PEERSYNC_PAYLOAD(net::Call);
PEERSYNC_PAYLOAD(net::Request);
PEERSYNC_PAYLOAD(Head);
PEERSYNC_PAYLOAD(AutonomousWrite);
PEERSYNC_PAYLOAD(Done);
PEERSYNC_PAYLOAD(Error);
PEERSYNC_PAYLOAD(DatabaseId);
PEERSYNC_PAYLOAD(std::uint64_t);

} // namespace peersync::workers
