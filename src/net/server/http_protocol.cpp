#include "net/server/protocol.hpp"

#include "base/text.hpp"
#include "net/io/websocket.hpp"

namespace peersync::net {
namespace {

constexpr std::string_view key_header = "sec-websocket-key";

/// Only we may name the methods of net/io/http_interfaces.hpp that are not HTTP's.
std::string method_of(const HttpRequest& request) {
    if (request.method != "GET" && request.method != "POST") {
        throw Error{Reason::wrong_method, "method {} is not served", printable(request.method, 20)};
    }
    const bool upgrades = request.method == "GET" && lowered(request.header("upgrade")) == "websocket" &&
                          request.header("sec-websocket-version") == "13" &&
                          !request.header(key_header).empty();
    return upgrades ? std::string{socket_opens} : request.method;
}

class HttpProtocol final : public Protocol {
public:
    void add(std::string_view bytes) override { reader_.add(bytes); }

    std::optional<HttpRequest> next_request(ControlReply& control_reply) override {
        framing_ = {};
        upgrade_.reset();
        std::optional<HttpRequest> request = reader_.next();
        if (request) {
            request->method = method_of(*request);
            framing_ = {.length = {}, .chunked = request->reads_chunks, .keep_alive = request->keep_alive};
            upgrade_ = request->method == socket_opens ? request : std::nullopt;
        } else if (reader_.take_wish_to_continue()) {
            control_reply = "HTTP/1.1 100 Continue\r\n\r\n";
            framing_.keep_alive = true;
        }
        return request;
    }

    [[nodiscard]] std::size_t held_bytes() const override { return reader_.held_bytes(); }

    std::string begin(const ReplyHead& head, std::optional<std::size_t> length) override {
        framing_.length = length;
        framing_.chunked = framing_.chunked && !length;
        if (!upgrade_ || head.status != switching_protocols) {
            upgrade_.reset();
            return head_text(head, framing_);
        }
        session_state_ = head.session_state;
        return fmt::format("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
                           "Sec-WebSocket-Accept: {}\r\n\r\n",
                           websocket::accept_key_for(upgrade_->header(key_header)));
    }

    void write(std::string_view bytes, const std::function<void(std::string_view)>& send) override {
        if (framing_.chunked) {
            send(fmt::format("{:x}\r\n", bytes.size()));
        }
        send(bytes);
        send(framing_.chunked ? "\r\n" : "");
    }

    std::string end() override { return framing_.chunked ? "0\r\n\r\n" : ""; }

    void give_up() override {
        framing_.keep_alive = false;
        reader_.take_unread();
    }

    [[nodiscard]] bool keeps_open() const override { return framing_.keep_alive; }

    std::unique_ptr<Protocol> successor() override {
        return upgrade_ ? new_websocket_protocol(std::move(*upgrade_), session_state_, reader_.take_unread())
                        : nullptr;
    }

private:
    RequestReader reader_;
    Framing framing_;
    std::optional<HttpRequest> upgrade_;
    std::string session_state_;
};

} // namespace

std::unique_ptr<Protocol> new_http_protocol() {
    return std::make_unique<HttpProtocol>();
}

} // namespace peersync::net
