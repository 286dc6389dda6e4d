#include "net/client/phoenix_channel.hpp"

#include "base/text.hpp"
#include "wire/common/url.hpp"
#include "wire/phoenix/frame.hpp"

#include <charconv>

namespace peersync::net {
namespace {

using namespace std::chrono_literals;
using wire::Json;

constexpr auto max_idle_time = 1h;
constexpr std::size_t max_message_bytes = 64 * mebibyte;

/// The connection of a transfer that only connects.
class CurlSocket final : public Socket {
public:
    explicit CurlSocket(CURL* handle) : handle_{handle} {
        curl_easy_getinfo(handle, CURLINFO_ACTIVESOCKET, &descriptor_);
    }

    [[nodiscard]] int descriptor() const override { return descriptor_; }
    /// Only CURLE_AGAIN says that libcurl has nothing left.
    [[nodiscard]] bool reads_ahead() const override { return true; }

    Step receive(std::span<char> buffer) override {
        std::size_t count = 0;
        const CURLcode result = curl_easy_recv(handle_, buffer.data(), buffer.size(), &count);
        return step(result, count);
    }

    Step send(std::string_view bytes) override {
        std::size_t count = 0;
        const CURLcode result = curl_easy_send(handle_, bytes.data(), bytes.size(), &count);
        return step(result, count);
    }

private:
    static Step step(CURLcode result, std::size_t count) {
        if (result == CURLE_OK && count > 0) {
            return {Step::Outcome::moved, count};
        }
        return {result == CURLE_AGAIN ? Step::Outcome::blocked : Step::Outcome::closed};
    }

    CURL* handle_;
    curl_socket_t descriptor_ = CURL_SOCKET_BAD;
};

/// A reply has the ref in its frame; a response to a request has it in its payload.
std::int64_t ref_of(const wire::PhoenixFrame& frame) {
    const wire::JsonText ref = frame.event == "phx_reply" ? frame.ref : frame.payload["ref"];
    const std::string digits = ref.is_string() ? ref.string() : std::string{ref.raw()};
    std::int64_t number = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), number);
    return number;
}

} // namespace

PhoenixChannel::PhoenixChannel(Loop& loop, CurlMulti& multi, const ClientOptions& options, const Call& call,
                               Observer& observer)
    : loop_{loop}, observer_{observer}, stall_timeout_{options.timeouts.stall}, outbound_{multi, options,
                                                                                          call},
      topic_{"transfer:" + wire::query_parameter(outbound_.url().query().value_or(""), "code").value_or("")},
      codec_{max_message_bytes, [this](std::string_view bytes) { stream_.value().write(bytes); }},
      pulse_{loop, [this] { check_for_life(); }, std::bind_front(&PhoenixChannel::on_failure, this)} {
    outbound_.set(CURLOPT_CONNECT_ONLY, 1L);
    outbound_.set(CURLOPT_HTTPPROXYTUNNEL, 1L);
    outbound_.start([this](const std::optional<Error>& failure) {
        if (failure) {
            observer_.on_end(*failure);
        } else {
            ask_for_upgrade();
        }
    });
}

std::int64_t PhoenixChannel::push(const std::string& event, Json payload) {
    last_used_ = Clock::now();
    send(topic_, event, payload.set("ref", std::to_string(last_ref_ + 1)));
    return last_ref_;
}

void PhoenixChannel::recheck(const ClientOptions& options) {
    try {
        outbound_.recheck(options);
    } catch (const Error& refusal) {
        observer_.on_end(refusal);
    }
}

void PhoenixChannel::ask_for_upgrade() {
    socket_ = std::make_unique<CurlSocket>(outbound_.handle());
    stream_.emplace(loop_, *socket_, static_cast<Owner&>(*this));
    const wire::Url& url = outbound_.url();
    codec_.ask_for_upgrade(url.authority(), url.path() + "?" + url.query().value_or(""));
    check_for_life();
}

void PhoenixChannel::on_data(std::string_view bytes) {
    last_heard_ = Clock::now();
    try {
        if (handshake_) {
            take_handshake(bytes);
        } else {
            codec_.add(bytes);
        }
        while (const std::optional<std::string> message = codec_.next()) {
            take(*message);
        }
        if (!handshake_ && !is_open()) {
            throw ended("the peer closed it");
        }
        // A peer that asks for pongs without reading them must not fill our memory.
        if (stream_.value().is_congested()) {
            stream_->pause_reading();
        }
    } catch (const Error& error) {
        observer_.on_end(error);
    }
}

void PhoenixChannel::on_closed() {
    observer_.on_end(ended("the peer closed it"));
}

/// Beast would wait for the body of a refusal, however long, so it is only shown the head of a 101.
void PhoenixChannel::take_handshake(std::string_view bytes) {
    std::string& text = handshake_.value() += bytes;
    const std::size_t end = text.find("\r\n\r\n");
    if (end == std::string::npos && text.size() <= max_header_bytes) {
        return;
    }
    const std::string status = text.substr(text.find(' ') + 1, 3);
    if (status == "403") {
        throw Error{Reason::invalid_code, "{} refused the code: it is wrong, used or expired",
                    outbound_.site()}
            .with_hint("Have a new one made on that site.");
    }
    if (end != std::string::npos && status == "101") {
        codec_.take_upgrade(std::string_view{text}.substr(0, end + 4));
    }
    if (!is_open()) {
        throw Error{Reason::protocol_violation, "{} did not open a WebSocket", outbound_.site()}
            .with_detail("It answered: {}.", printable(text.substr(0, text.find('\r')), 100))
            .with_hint("A proxy in front of it must pass the header Upgrade on.");
    }
    codec_.add(std::string_view{text}.substr(end + 4));
    handshake_.reset();
    send(topic_, "phx_join",
         Json::object({{"receiver_info", Json::object({{"project_title", "pg_peersync"}})}}));
}

void PhoenixChannel::take(const std::string& message) {
    const auto answer = wire::PhoenixFrame::parse(message);
    if (answer.event == "phx_error" || answer.event == "phx_close") {
        throw ended("the peer ended the channel");
    }
    observer_.on_answer(ref_of(answer), message);
}

void PhoenixChannel::send(const std::string& topic, const std::string& event, const Json& payload) {
    const std::string join = topic == topic_ ? Json{std::to_string(join_ref)}.dump() : "null";
    const std::string ref = Json{std::to_string(++last_ref_)}.dump();
    const std::string body = payload.dump();
    const wire::PhoenixFrame message{wire::JsonText{join}, wire::JsonText{ref}, topic, event,
                                     wire::JsonText{body}};
    codec_.send(message.text());
}

void PhoenixChannel::check_for_life() {
    if (Clock::now() - last_heard_ > stall_timeout_) {
        observer_.on_end(ended("the peer gave no sign of life for peersync.stall_timeout"));
    } else if (Clock::now() - last_used_ > max_idle_time) {
        observer_.on_end(ended("it was idle for an hour"));
    } else {
        if (is_open()) {
            send("phoenix", "heartbeat", Json::object());
        }
        pulse_.start(std::min<Clock::duration>(stall_timeout_ / 3, 20s));
    }
}

Error PhoenixChannel::ended(std::string_view why) const {
    return Error{Reason::connection_lost, "the WebSocket to {} has ended: {}", outbound_.site(), why}
        .with_hint("Connect again with a new code.");
}

} // namespace peersync::net
