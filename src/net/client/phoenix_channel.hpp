// A PhoenixChannel is a WebSocket to a PhoenixKit sender, joined to the channel of a code. A code works once,
// so the socket has to outlive the statement that opened it. It stays until it has been idle for an hour.
#pragma once

#include "net/client/outbound.hpp"
#include "net/io/codecs.hpp"
#include "net/io/stream.hpp"
#include "wire/common/json.hpp"

namespace peersync::net {

class PhoenixChannel final : private Stream::Owner {
public:
    /// Only the loop calls an observer.
    class Observer {
    public:
        /// The frame that answers the join or a push.
        virtual void on_answer(std::int64_t ref, std::string_view frame) = 0;
        /// Reports the end of the channel, which the observer must destroy.
        virtual void on_end(const Error& why) = 0;

    protected:
        ~Observer() = default;
    };

    static constexpr std::int64_t join_ref = 1;

    /// The call's URL has the code in its query. Throws `destination_refused`.
    PhoenixChannel(Loop& loop, CurlMulti& multi, const ClientOptions& options, const Call& call,
                   Observer& observer);

    [[nodiscard]] bool is_open() const { return codec_.is_open(); }
    /// The channel must be open. Returns the ref of the answer to come.
    std::int64_t push(const std::string& event, wire::Json payload);

    /// Ends the channel if these options would not let it be opened.
    void recheck(const ClientOptions& options);

private:
    void on_data(std::string_view bytes) override;
    void on_drained() override { stream_.value().resume_reading(); }
    void on_closed() override;
    void on_failure(const Error& error) override { observer_.on_end(error); }

    void ask_for_upgrade();
    void take_handshake(std::string_view bytes);
    void take(const std::string& message);
    void send(const std::string& topic, const std::string& event, const wire::Json& payload);
    void check_for_life();
    [[nodiscard]] Error ended(std::string_view why) const;

    Loop& loop_;
    Observer& observer_;
    Clock::duration stall_timeout_;
    Outbound outbound_;
    std::string topic_;
    std::unique_ptr<Socket> socket_;
    std::optional<Stream> stream_;

    /// The answer to the upgrade, until it is whole.
    std::optional<std::string> handshake_ = "";
    WebSocketCodec codec_;
    std::int64_t last_ref_ = 0;

    Timer pulse_;
    Clock::time_point last_heard_ = Clock::now();
    Clock::time_point last_used_ = Clock::now();
};

} // namespace peersync::net
