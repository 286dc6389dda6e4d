#include "net/http_session.hpp"

#include "net/heartbeat.hpp"

namespace peersync::net {
namespace {

constexpr std::chrono::seconds linger_time{2};

} // namespace

Answer::Answer(HttpSession& session) : session_{&session} {
    session.answer_ = this;
}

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

HttpSession::HttpSession(Loop& loop, Host& host, std::unique_ptr<AcceptedSocket> socket,
                         const Address& address)
    : host_{host}, address_{address}, socket_{std::move(socket)}, stream_{loop, *socket_, *this},
      timer_{loop, [this] { on_timer(); }} {
    await_request();
}

HttpSession::~HttpSession() {
    if (answer_ != nullptr) {
        answer_->detach();
    }
}

std::optional<Clock::time_point> HttpSession::idle_since() const {
    return phase_ == Phase::answering || phase_ == Phase::flushing ? std::nullopt
                                                                   : std::optional{idle_since_};
}

bool HttpSession::take_heartbeat(std::string_view call) {
    if (idle_since() || call_.empty() || call != call_) {
        return false;
    }
    last_heartbeat_ = Clock::now();
    return true;
}

void HttpSession::on_data(std::string_view bytes) {
    if (phase_ == Phase::closing || phase_ == Phase::cut) {
        return;
    }
    const std::size_t held_before = held_bytes();
    reader_.add(bytes);
    if (phase_ == Phase::reading) {
        // A large body may take its time as long as it keeps coming; a trickle earns nothing.
        if (held_bytes() / small_request_bytes > held_before / small_request_bytes) {
            timer_.start(host_.timeouts().stall);
        }
        read_request();
    } else if (reader_.held_bytes() > small_request_bytes) {
        // Until now we read on, since that is how a hang-up shows.
        stream_.pause_reading();
    }
}

void HttpSession::on_drained() {
    if (phase_ == Phase::flushing && framing_.keep_alive) {
        await_request();
        read_request();
    } else if (phase_ == Phase::flushing) {
        close_gracefully();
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
    const Clock::duration time_left = idle_since() ? Clock::duration{} : stall_deadline() - Clock::now();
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
    timer_.start(host_.timeouts().stall);
    stream_.resume_reading();
}

void HttpSession::read_request() {
    framing_ = {};
    try {
        std::optional<HttpRequest> request = reader_.next();
        request_bytes_ = request ? request->body.size() : 0;
        if (held_bytes() > small_request_bytes && !host_.has_memory()) {
            throw Error{Reason::worker_unavailable, "too many large requests are under way"}.with_hint(
                "Try again in a moment.");
        }
        if (request) {
            phase_ = Phase::answering;
            call_ = request->header(heartbeat::call_header);
            framing_ = {.length = {}, .chunked = request->reads_chunks, .keep_alive = request->keep_alive};
            host_.serve(*this, std::move(*request));
        } else if (reader_.take_wish_to_continue()) {
            stream_.write("HTTP/1.1 100 Continue\r\n\r\n");
        }
    } catch (const Error& error) {
        framing_.keep_alive = false;
        reader_.clear();
        Answer{*this}.refuse(error);
    }
}

/// Closing with input unread would reset the connection, and the client might never see our answer.
void HttpSession::close_gracefully() {
    phase_ = Phase::closing;
    socket_->finish_sending();
    stream_.resume_reading();
    timer_.start(linger_time);
}

/// The client is only to blame for the time in which something waits to be sent to it.
Clock::time_point HttpSession::stall_deadline() const {
    const Timeouts& timeouts = host_.timeouts();
    const Clock::time_point progress = stream_.is_drained() ? Clock::now() : stream_.last_progress();
    return std::min(std::max(progress, last_heartbeat_) + timeouts.stall, progress + timeouts.max_pause);
}

void HttpSession::send_head(const ReplyHead& head, std::optional<std::size_t> length) {
    framing_.length = length;
    framing_.chunked = framing_.chunked && !length;
    stream_.write(head_text(head, framing_));
    timer_.start(stall_deadline() - Clock::now());
}

void HttpSession::send_body(std::string_view bytes) {
    if (framing_.chunked && !bytes.empty()) {
        stream_.write(fmt::format("{:x}\r\n", bytes.size()));
        stream_.write(bytes);
        stream_.write("\r\n");
    } else {
        stream_.write(bytes);
    }
}

void HttpSession::end_answer() {
    phase_ = Phase::flushing;
    request_bytes_ = 0;
    if (framing_.chunked) {
        stream_.write("0\r\n\r\n");
    } else if (stream_.is_drained()) {
        timer_.start({});
    }
}

void HttpSession::cut() {
    phase_ = Phase::cut;
    timer_.start({});
}

} // namespace peersync::net
