// An HttpSession is one client's connection. It reads a request, has it answered through an Answer, and only
// then reads the next. Its timer always runs, so no client can hold the connection by doing nothing.
#pragma once

#include "net/io/address.hpp"
#include "net/io/limits.hpp"
#include "net/io/stream.hpp"
#include "net/server/protocol.hpp"

namespace peersync::net {

class HttpSession;

/// The way to answer one request. Dropping it before the answer has ended cuts the connection, so that half
/// an answer never looks whole. Once the peer has gone, it takes everything and does nothing.
class Answer {
public:
    /// For a request whose peer has gone already.
    Answer() = default;
    explicit Answer(HttpSession& session);
    Answer(const Answer&) = delete;
    Answer& operator=(const Answer&) = delete;
    ~Answer(); // NOLINT(bugprone-exception-escape)

    void whole(const ReplyHead& head, std::string_view body);
    /// Cuts the connection instead if the answer has begun.
    void refuse(const Error& error);

    void begin(const ReplyHead& head, std::optional<std::size_t> length);
    void write(std::string_view bytes);
    void end();

    [[nodiscard]] bool is_congested() const;

    /// Only the loop calls these two callbacks, and never after the answer has ended.
    Callback on_drained;
    Callback on_peer_gone;

private:
    friend class HttpSession;

    /// Unties this answer from its session, and returns the session. Null if the client has gone.
    HttpSession* detach();

    HttpSession* session_ = nullptr;
    bool begun_ = false;
};

class HttpSession final : private Stream::Owner {
public:
    class Host {
    public:
        [[nodiscard]] virtual const Timeouts& timeouts() const = 0;
        /// Whether all sessions together hold no more than they may.
        [[nodiscard]] virtual bool has_memory() const = 0;
        /// Must make an Answer for the session, or throw the refusal.
        virtual void serve(HttpSession& session, HttpRequest request) = 0;
        /// Destroys the session.
        virtual void remove(HttpSession& session) = 0;

    protected:
        ~Host() = default;
    };

    /// Given a certificate, the session speaks TLS if that is how the client begins.
    HttpSession(Loop& loop, Host& host, Descriptor connection, const Address& address,
                std::optional<TlsCertificate> certificate);
    ~HttpSession();

    [[nodiscard]] const Address& address() const { return address_; }
    [[nodiscard]] bool is_encrypted() const { return tls_.has_value(); }
    [[nodiscard]] std::size_t held_bytes() const { return protocol_->held_bytes() + request_bytes_; }
    /// Since when the session has waited for a whole request. Unset while it answers one, and for a
    /// WebSocket.
    [[nodiscard]] std::optional<Clock::time_point> expendable_since() const;
    [[nodiscard]] std::optional<HttpRequest> close_request() const { return protocol_->close_request(); }

    /// True if the session is answering this call, whose client then counts as alive.
    bool take_heartbeat(std::string_view call);

private:
    friend class Answer;

    enum class Phase { reading, answering, flushing, closing, cut };

    void on_data(std::string_view bytes) override;
    void on_drained() override;
    void on_closed() override;
    void on_timer();

    [[nodiscard]] bool is_answering() const {
        return phase_ == Phase::answering || phase_ == Phase::flushing;
    }
    void await_request();
    void take(std::string_view bytes);
    void read_request();
    void flush();
    void close_gracefully();
    [[nodiscard]] Clock::time_point stall_deadline() const;

    void send(std::string_view bytes);
    void send_head(const ReplyHead& head, std::optional<std::size_t> length);
    void send_body(std::string_view bytes);
    void end_answer();
    void cut();

    Host& host_;
    Address address_;
    AcceptedSocket socket_;
    Stream stream_;
    /// Held until the client's first bytes have told whether it speaks TLS.
    std::optional<TlsCertificate> certificate_;
    std::optional<TlsCodec> tls_;
    Timer timer_;
    std::unique_ptr<Protocol> protocol_ = new_http_protocol([this](std::string_view bytes) { send(bytes); });
    Phase phase_ = Phase::reading;
    Clock::time_point idle_since_;

    Answer* answer_ = nullptr;
    std::size_t request_bytes_ = 0;
    std::string call_;
    Clock::time_point last_heartbeat_;
};

} // namespace peersync::net
