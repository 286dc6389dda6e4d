#include "net/server/http_session.hpp"

#include "net/io/heartbeat.hpp"

namespace peersync::net {
namespace {

constexpr std::chrono::seconds linger_time{2};

} // namespace

Answer::Answer(HttpSession& session) : session_{&session} {
    session.answer_ = this;
}

// NOLINTNEXTLINE(bugprone-exception-escape): Asio has no error to throw for setting a timer
Answer::~Answer() {
    if (HttpSession* session = detach()) {
        session->cut();
    }
}

void Answer::whole(const ReplyHead& head, std::string_view body) {
    begin(head, body.size());
    write(body);
    end();
}

void Answer::refuse(const Error& error) {
    if (!begun_) {
        const Failure failure{error};
        whole(failure.head, failure.body);
    } else if (HttpSession* session = detach()) {
        session->cut();
    }
}

void Answer::begin(const ReplyHead& head, std::optional<std::size_t> length) {
    begun_ = true;
    if (session_ != nullptr) {
        session_->send_head(head, length);
    }
}

void Answer::write(std::string_view bytes) {
    if (session_ != nullptr) {
        session_->send_body(bytes);
    }
}

void Answer::end() {
    if (HttpSession* session = detach()) {
        session->end_answer();
    }
}

bool Answer::is_congested() const {
    return session_ != nullptr && session_->stream_.is_congested();
}

HttpSession* Answer::detach() {
    if (session_ != nullptr) {
        session_->answer_ = nullptr;
    }
    return std::exchange(session_, nullptr);
}

HttpSession::HttpSession(Loop& loop, Host& host, Descriptor connection, const Address& address,
                         std::optional<TlsCertificate> certificate)
    : host_{host}, address_{address}, socket_{std::move(connection)}, stream_{loop, socket_, *this},
      certificate_{std::move(certificate)}, timer_{loop, [this] { on_timer(); },
                                                   [this](const Error&) { on_closed(); }} {
    await_request();
}

HttpSession::~HttpSession() {
    if (answer_ != nullptr) {
        answer_->detach();
    }
}

std::optional<Clock::time_point> HttpSession::expendable_since() const {
    return is_answering() || protocol_->idle_allowance() ? std::nullopt : std::optional{idle_since_};
}

bool HttpSession::take_heartbeat(std::string_view call) {
    if (!is_answering() || call_.empty() || call != call_) {
        return false;
    }
    last_heartbeat_ = Clock::now();
    return true;
}

void HttpSession::on_data(std::string_view bytes) {
    if (phase_ == Phase::closing || phase_ == Phase::cut) {
        return;
    }
    if (const auto certificate = std::exchange(certificate_, {});
        certificate && TlsCodec::recognises(bytes)) {
        tls_.emplace(*certificate, [this](std::string_view records) { stream_.write(records); });
    }
    if (!tls_) {
        take(bytes);
    } else if (const std::optional<std::string> text = tls_->decrypt(bytes)) {
        take(*text);
    } else if (is_answering()) {
        on_closed();
    } else {
        // An alert may be waiting that tells the client what was wrong.
        close_gracefully();
    }
}

void HttpSession::take(std::string_view bytes) {
    const std::size_t held_before = held_bytes();
    protocol_->add(bytes);
    if (phase_ == Phase::reading) {
        // A large body may take its time as long as it keeps coming; a trickle earns nothing.
        if (held_bytes() / small_request_bytes > held_before / small_request_bytes) {
            timer_.start(host_.timeouts().stall);
        }
        read_request();
    } else if (protocol_->held_bytes() > small_request_bytes) {
        // Until now we read on, since that is how a hang-up shows.
        stream_.pause_reading();
    }
}

void HttpSession::on_drained() {
    if (phase_ == Phase::flushing && protocol_->keeps_open()) {
        await_request();
        read_request();
    } else if (phase_ == Phase::flushing) {
        close_gracefully();
    } else if (phase_ == Phase::closing) {
        socket_.finish_sending();
    } else if (answer_ != nullptr && answer_->on_drained) {
        answer_->on_drained();
    }
}

void HttpSession::on_closed() {
    const Callback on_peer_gone = answer_ != nullptr ? answer_->on_peer_gone : nullptr;
    host_.remove(*this);
    if (on_peer_gone) {
        on_peer_gone();
    }
}

void HttpSession::on_timer() {
    const Clock::duration time_left = is_answering() ? stall_deadline() - Clock::now() : Clock::duration{};
    if (phase_ == Phase::flushing && stream_.is_drained()) {
        on_drained();
    } else if (time_left > Clock::duration{}) {
        timer_.start(time_left);
    } else {
        on_closed();
    }
}

void HttpSession::await_request() {
    phase_ = Phase::reading;
    idle_since_ = Clock::now();
    timer_.start(protocol_->idle_allowance() ? *protocol_->idle_allowance() : host_.timeouts().stall);
    stream_.resume_reading();
}

void HttpSession::read_request() {
    try {
        std::optional<HttpRequest> request = protocol_->next_request();
        request_bytes_ = request ? request->body.size() : 0;
        if (held_bytes() > small_request_bytes && !host_.has_memory()) {
            throw Error{Reason::worker_unavailable, "too many large requests are under way"}.with_hint(
                "Try again in a moment.");
        }
        if (request) {
            phase_ = Phase::answering;
            call_ = request->header(heartbeat::call_header);
            host_.serve(*this, std::move(*request));
        } else if (stream_.is_congested() || !protocol_->keeps_open()) {
            // A client that asks for pongs without reading them must not fill our memory.
            flush();
        }
    } catch (const Error& error) {
        protocol_->give_up();
        Answer{*this}.refuse(error);
    }
}

/// Reads no further request until all that was written has been sent.
void HttpSession::flush() {
    phase_ = Phase::flushing;
    if (stream_.is_drained()) {
        timer_.start({});
    }
}

/// Closing with input unread would reset the connection, and the client might never see our answer.
void HttpSession::close_gracefully() {
    phase_ = Phase::closing;
    if (tls_) {
        tls_->close();
    }
    if (stream_.is_drained()) {
        socket_.finish_sending();
    }
    stream_.resume_reading();
    timer_.start(linger_time);
}

/// The client is only to blame for the time in which something waits to be sent to it.
Clock::time_point HttpSession::stall_deadline() const {
    const Timeouts& timeouts = host_.timeouts();
    const Clock::time_point progress = stream_.is_drained() ? Clock::now() : stream_.last_progress();
    return std::min(std::max(progress, last_heartbeat_) + timeouts.stall, progress + timeouts.max_pause);
}

void HttpSession::send(std::string_view bytes) {
    tls_ ? tls_->encrypt(bytes) : stream_.write(bytes);
}

void HttpSession::send_head(const ReplyHead& head, std::optional<std::size_t> length) {
    protocol_->begin(head, length);
    timer_.start(stall_deadline() - Clock::now());
}

void HttpSession::send_body(std::string_view bytes) {
    if (!bytes.empty()) {
        protocol_->write(bytes);
    }
}

void HttpSession::end_answer() {
    request_bytes_ = 0;
    protocol_->end();
    if (std::unique_ptr<Protocol> successor = protocol_->successor()) {
        protocol_ = std::move(successor);
    }
    flush();
}

void HttpSession::cut() {
    phase_ = Phase::cut;
    timer_.start({});
}

} // namespace peersync::net
