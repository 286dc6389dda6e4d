#include "net/server/protocol.hpp"

#include "net/io/limits.hpp"
#include "net/io/websocket.hpp"

namespace peersync::net {
namespace {

using websocket::Opcode;
using websocket::Side;

constexpr std::chrono::seconds idle_time{60};

/// Status 1000 and 1011.
constexpr std::string_view normal_closure = "\x03\xE8";
constexpr std::string_view failure_closure = "\x03\xF3";

/// Each text message is a request to the URL of the upgrade. An answer of status 200 is a text message,
/// unless it is empty. Any other closes the socket.
class WebSocketProtocol final : public Protocol {
public:
    WebSocketProtocol(HttpRequest upgrade, std::string session_state) : upgrade_{std::move(upgrade)} {
        upgrade_.body.clear();
        upgrade_.session_state = std::move(session_state);
    }

    void add(std::string_view bytes) override { reader_.add(bytes); }

    std::optional<HttpRequest> next_request(ControlReply& control_reply) override {
        while (std::optional<websocket::Message> message = is_open_ ? reader_.next() : std::nullopt) {
            if (message->opcode == Opcode::text) {
                return request(socket_message, std::move(message->payload));
            }
            if (message->opcode == Opcode::ping) {
                control_reply = frame(Side::server, Opcode::pong, message->payload);
            } else if (message->opcode == Opcode::close) {
                control_reply = close(normal_closure);
            }
        }
        return std::nullopt;
    }

    [[nodiscard]] std::size_t held_bytes() const override { return reader_.held_bytes(); }

    std::string begin(const ReplyHead& head, std::optional<std::size_t> length) override {
        if (head.status != 200 || !length) {
            return close(failure_closure);
        }
        upgrade_.session_state = head.session_state;
        return *length == 0 ? "" : websocket::server_frame_header(Opcode::text, *length);
    }

    void write(std::string_view bytes, const std::function<void(std::string_view)>& send) override {
        send(is_open_ ? bytes : "");
    }

    std::string end() override { return {}; }
    void give_up() override { reader_ = new_reader(); }
    [[nodiscard]] bool keeps_open() const override { return is_open_; }
    [[nodiscard]] std::optional<std::chrono::seconds> idle_allowance() const override { return idle_time; }
    [[nodiscard]] std::optional<HttpRequest> close_request() const override {
        return request(socket_closes, {});
    }

private:
    static websocket::Reader new_reader() { return {Side::client, small_request_bytes}; }

    [[nodiscard]] HttpRequest request(std::string_view method, std::string body) const {
        HttpRequest request = upgrade_;
        request.method = method;
        request.body = std::move(body);
        return request;
    }

    std::string close(std::string_view status) {
        is_open_ = false;
        return frame(Side::server, Opcode::close, status);
    }

    HttpRequest upgrade_;
    websocket::Reader reader_ = new_reader();
    bool is_open_ = true;
};

} // namespace

std::unique_ptr<Protocol> new_websocket_protocol(HttpRequest upgrade, std::string session_state,
                                                 std::string_view unread) {
    auto protocol = std::make_unique<WebSocketProtocol>(std::move(upgrade), std::move(session_state));
    protocol->add(unread);
    return protocol;
}

} // namespace peersync::net
