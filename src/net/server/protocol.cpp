#include "net/server/protocol.hpp"

#include "base/text.hpp"
#include "net/io/limits.hpp"

namespace peersync::net {
namespace {

constexpr std::string_view key_header = "sec-websocket-key";
constexpr std::chrono::seconds websocket_idle_time{60};

/// Simple clients take a frame for a message, and Beast makes one frame only of a message that it has whole.
std::string text_frame_head(std::uint64_t length) {
    constexpr char last_text_frame = '\x81';
    if (length < 126) {
        return {last_text_frame, static_cast<char>(length)};
    }
    const bool is_long = length > 0xFFFF;
    std::string head{last_text_frame, static_cast<char>(is_long ? 127 : 126)};
    for (int shift = is_long ? 56 : 8; shift >= 0; shift -= 8) {
        head += static_cast<char>(length >> shift);
    }
    return head;
}

/// Each text message is a request to the URL of the upgrade. An answer of status 200 is a text message,
/// unless it is empty. Any other closes the socket.
class WebSocketProtocol final : public Protocol {
public:
    WebSocketProtocol(HttpRequest upgrade, Sink to_client)
        : upgrade_{std::move(upgrade)}, send_{std::move(to_client)}, codec_{small_request_bytes, send_} {
        upgrade_.body.clear();
        codec_.accept(upgrade_.header(key_header));
    }

    void add(std::string_view bytes) override { codec_.add(bytes); }

    std::optional<HttpRequest> next_request() override {
        std::optional<std::string> message = codec_.next();
        return message ? std::optional{request(socket_message, std::move(*message))} : std::nullopt;
    }

    [[nodiscard]] std::size_t held_bytes() const override { return codec_.held_bytes(); }

    void begin(const ReplyHead& head, std::optional<std::size_t> length) override {
        if (head.status != 200 || !length) {
            give_up();
            return;
        }
        upgrade_.session_state = head.session_state;
        bytes_to_come_ = *length;
        if (*length > 0) {
            // The codec answers a ping only between replies, so nothing of its own gets into this frame.
            send_(text_frame_head(*length));
        }
    }

    void write(std::string_view bytes) override {
        bytes_to_come_ -= bytes.size();
        send_(bytes);
    }

    void end() override {}

    void give_up() override {
        // In the middle of a frame, the client would take a closing frame for text.
        is_cut_short_ = bytes_to_come_ > 0;
        if (!is_cut_short_) {
            codec_.close_after_failure();
        }
    }

    [[nodiscard]] bool keeps_open() const override { return codec_.is_open() && !is_cut_short_; }
    [[nodiscard]] std::optional<std::chrono::seconds> idle_allowance() const override {
        return websocket_idle_time;
    }
    [[nodiscard]] std::optional<HttpRequest> close_request() const override {
        return request(socket_closes, {});
    }

private:
    [[nodiscard]] HttpRequest request(std::string_view method, std::string body) const {
        HttpRequest request = upgrade_;
        request.method = method;
        request.body = std::move(body);
        return request;
    }

    HttpRequest upgrade_;
    Sink send_;
    WebSocketCodec codec_;
    std::size_t bytes_to_come_ = 0;
    bool is_cut_short_ = false;
};

/// A client must not be able to name the methods of net/io/http_interfaces.hpp that are not HTTP's.
std::string method_of(const HttpRequest& request) {
    if (request.method != "GET" && request.method != "POST") {
        throw Error{Reason::wrong_method, "method {} is not served", printable(request.method, 20)};
    }
    const std::string key = request.header(key_header);
    const bool upgrades = request.method == "GET" && lowered(request.header("upgrade")) == "websocket" &&
                          request.header("sec-websocket-version") == "13" && !key.empty() &&
                          key.size() <= WebSocketCodec::max_key_bytes;
    return upgrades ? std::string{socket_opens} : request.method;
}

class HttpProtocol final : public Protocol {
public:
    explicit HttpProtocol(Sink to_client) : send_{std::move(to_client)} {}

    void add(std::string_view bytes) override { reader_.add(bytes); }

    std::optional<HttpRequest> next_request() override {
        framing_ = {.length = {}, .keep_alive = true};
        upgrade_.reset();
        std::optional<HttpRequest> request = reader_.next();
        if (request) {
            request->method = method_of(*request);
            framing_ = {.length = {}, .chunked = request->reads_chunks, .keep_alive = request->keep_alive};
            upgrade_ = request->method == socket_opens ? request : std::nullopt;
        } else if (reader_.take_wish_to_continue()) {
            send_("HTTP/1.1 100 Continue\r\n\r\n");
        }
        return request;
    }

    [[nodiscard]] std::size_t held_bytes() const override { return reader_.held_bytes(); }

    void begin(const ReplyHead& head, std::optional<std::size_t> length) override {
        framing_.length = length;
        framing_.chunked = framing_.chunked && !length;
        if (upgrade_ && head.status == switching_protocols) {
            upgrade_->session_state = head.session_state;
            successor_ = std::make_unique<WebSocketProtocol>(std::move(*upgrade_), send_);
        } else {
            send_(head_text(head, framing_));
        }
    }

    void write(std::string_view bytes) override {
        if (framing_.chunked) {
            send_(fmt::format("{:x}\r\n", bytes.size()));
        }
        send_(bytes);
        send_(framing_.chunked ? "\r\n" : "");
    }

    void end() override { send_(framing_.chunked ? "0\r\n\r\n" : ""); }

    void give_up() override {
        framing_.keep_alive = false;
        reader_.take_unread();
    }

    [[nodiscard]] bool keeps_open() const override { return framing_.keep_alive; }

    std::unique_ptr<Protocol> successor() override {
        if (successor_) {
            successor_->add(reader_.take_unread());
        }
        return std::move(successor_);
    }

private:
    Sink send_;
    RequestReader reader_;
    Framing framing_;
    std::optional<HttpRequest> upgrade_;
    std::unique_ptr<Protocol> successor_;
};

} // namespace

std::unique_ptr<Protocol> new_http_protocol(Sink to_client) {
    return std::make_unique<HttpProtocol>(std::move(to_client));
}

} // namespace peersync::net
