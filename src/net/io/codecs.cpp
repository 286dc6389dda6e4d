#include "net/io/codecs.hpp"

#include "base/error.hpp"
#include "net/io/boost_checks.hpp"
#include "net/io/limits.hpp"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/beast/core/buffers_to_string.hpp>
#include <boost/beast/websocket/stream.hpp>

namespace peersync::net {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
using boost::system::error_code;

/// Holds the steps of Beast's operations. It is not the loop's, and is empty between calls to a codec.
asio::io_context& steps() {
    static asio::io_context context{1};
    return context;
}

/// Runs the operation that was just started or resumed, until it ends or needs more input.
void run_steps() {
    steps().restart();
    steps().poll();
}

/// A stream for Asio and Beast that reads what was added to it, and writes to a sink.
class MemoryStream {
public:
    using executor_type = asio::io_context::executor_type;
    using lowest_layer_type = MemoryStream;

    explicit MemoryStream(Sink sink) : sink_{std::move(sink)} {}

    void add(std::string_view bytes) {
        input_.commit(asio::buffer_copy(input_.prepare(bytes.size()), asio::buffer(bytes)));
    }

    /// Lets an asynchronous read go on. False if none was waiting for input.
    bool resume() {
        if (!waiting_read_) {
            return false;
        }
        std::exchange(waiting_read_, nullptr)();
        return true;
    }

    [[nodiscard]] std::size_t unread_bytes() const { return input_.size(); }
    [[nodiscard]] std::size_t written_bytes() const { return written_bytes_; }

    // The rest is what the two libraries ask of a stream.

    static executor_type get_executor() { return steps().get_executor(); }
    MemoryStream& lowest_layer() { return *this; }

    template <class Buffers>
    std::size_t read_some(const Buffers& buffers, error_code& failure) {
        failure = input_.size() == 0 ? asio::error::would_block : error_code{};
        const std::size_t count = asio::buffer_copy(buffers, input_.data());
        input_.consume(count);
        if (input_.size() == 0) {
            input_.shrink_to_fit();
        }
        return count;
    }

    template <class Buffers>
    std::size_t write_some(const Buffers& buffers, error_code& failure) {
        for (const asio::const_buffer buffer : beast::buffers_range_ref(buffers)) {
            sink_({static_cast<const char*>(buffer.data()), buffer.size()});
        }
        failure = {};
        written_bytes_ += asio::buffer_size(buffers);
        return asio::buffer_size(buffers);
    }

    // Beast checks that these two forms exist, but never calls them.
    template <class Buffers>
    std::size_t read_some(const Buffers& buffers);
    template <class Buffers>
    std::size_t write_some(const Buffers& buffers);

    template <class Buffers, class Handler>
    void async_read_some(const Buffers& buffers, Handler handler) {
        if (input_.size() == 0) {
            waiting_read_ = [this, buffers, shared = std::make_shared<Handler>(std::move(handler))] {
                async_read_some(buffers, std::move(*shared));
            };
        } else {
            error_code none;
            complete(std::move(handler), error_code{}, read_some(buffers, none));
        }
    }

    template <class Buffers, class Handler>
    void async_write_some(const Buffers& buffers, Handler handler) {
        error_code none;
        complete(std::move(handler), error_code{}, write_some(buffers, none));
    }

    // The socket is closed by its owner.
    friend void beast_close_socket(MemoryStream& /*stream*/) {}
    template <class Handler>
    friend void async_teardown(beast::role_type /*role*/, MemoryStream& /*stream*/, Handler&& handler) {
        complete(std::forward<Handler>(handler), error_code{});
    }

private:
    template <class Handler, class... Results>
    static void complete(Handler handler, Results... results) {
        asio::post(steps(), [handler = std::move(handler), results...]() mutable { handler(results...); });
    }

    Sink sink_;
    beast::flat_buffer input_;
    std::function<void()> waiting_read_;
    std::size_t written_bytes_ = 0;
};

/// Beast would otherwise tell the peer its version.
struct NameOurselves {
    void operator()(beast::websocket::request_type& request) const {
        request.set("User-Agent", "pg_peersync");
    }
    void operator()(beast::websocket::response_type& answer) const { answer.set("Server", "pg_peersync"); }
};

SSL* new_tls(const TlsCertificate& certificate) {
    SSL* tls = SSL_new(certificate.context());
    if (tls == nullptr) {
        throw std::bad_alloc{};
    }
    return tls;
}

} // namespace

struct TlsCodec::State {
    asio::ssl::stream<MemoryStream> tls;
    bool is_established = false;
};

bool TlsCodec::recognises(std::string_view first_bytes) {
    return first_bytes.starts_with(static_cast<char>(SSL3_RT_HANDSHAKE));
}

TlsCodec::TlsCodec(const TlsCertificate& certificate, Sink to_client)
    : state_{new State{.tls{std::move(to_client), new_tls(certificate)}}} {}

TlsCodec::~TlsCodec() = default;

std::optional<std::string> TlsCodec::decrypt(std::string_view bytes) {
    auto& [tls, is_established] = *state_;
    tls.next_layer().add(bytes);
    error_code failure;
    if (!is_established) {
        tls.handshake(asio::ssl::stream_base::server, failure);
        is_established = !failure;
    }
    const std::size_t written_before = tls.next_layer().written_bytes();
    std::string text;
    static std::array<char, SSL3_RT_MAX_PLAIN_LENGTH> record;
    while (!failure) {
        text.append(record.data(), tls.read_some(asio::buffer(record), failure));
    }
    // Reading writes only to refuse a renegotiation. A client could fill our memory with such refusals.
    const bool is_sound =
        failure == asio::error::would_block && tls.next_layer().written_bytes() == written_before;
    return is_sound ? std::optional{std::move(text)} : std::nullopt;
}

void TlsCodec::encrypt(std::string_view text) {
    asio::write(state_->tls, asio::buffer(text));
}

void TlsCodec::close() {
    // It fails for want of the client's answer, which nobody needs.
    error_code unanswered;
    state_->tls.shutdown(unanswered);
}

struct WebSocketCodec::State {
    State(std::size_t limit, Sink sink) : stream{std::move(sink)}, max_message_bytes{limit} {
        stream.auto_fragment(false);
        // Past Beast's own limit it would close with 1009. Our clients are told 1011 for every refusal.
        stream.read_message_max(0);
    }

    /// Reads a piece of a message. False if that takes more input, or if the peer has closed.
    bool read_piece() {
        if (!stream.next_layer().resume()) {
            stream.async_read_some(
                message, small_request_bytes,
                [result = read_result](error_code failure, std::size_t) { *result = failure; });
        }
        run_steps();
        const std::optional<error_code> result = std::exchange(*read_result, std::nullopt);
        if (result && *result && *result != beast::websocket::error::closed) {
            throw Error{Reason::protocol_violation, "a WebSocket frame is malformed"}.with_detail(
                "{}.", result->message());
        }
        if (message.size() > max_message_bytes) {
            throw Error{Reason::request_too_large, "a WebSocket message is over {} bytes", max_message_bytes};
        }
        return result && !*result;
    }

    beast::flat_buffer message;
    /// Without compression.
    beast::websocket::stream<MemoryStream, false> stream;
    std::size_t max_message_bytes;
    /// Shared with the read, which an exception may leave behind in steps().
    std::shared_ptr<std::optional<error_code>> read_result = std::make_shared<std::optional<error_code>>();
};

WebSocketCodec::WebSocketCodec(std::size_t max_message_bytes, Sink to_peer)
    : state_{std::make_unique<State>(max_message_bytes, std::move(to_peer))} {
    state_->stream.set_option(beast::websocket::stream_base::decorator{NameOurselves{}});
}

WebSocketCodec::~WebSocketCodec() = default;

void WebSocketCodec::accept(const std::string& key) {
    beast::http::request<beast::http::empty_body> upgrade{beast::http::verb::get, "/", 11};
    upgrade.set("Host", "pg_peersync");
    upgrade.set("Connection", "Upgrade");
    upgrade.set("Upgrade", "websocket");
    upgrade.set("Sec-WebSocket-Version", "13");
    upgrade.set("Sec-WebSocket-Key", key);
    state_->stream.accept(upgrade);
}

void WebSocketCodec::ask_for_upgrade(const std::string& host, const std::string& target) {
    state_->stream.async_handshake(host, target, [](error_code) {});
    run_steps();
}

void WebSocketCodec::take_upgrade(std::string_view head) {
    add(head);
    state_->stream.next_layer().resume();
    run_steps();
}

bool WebSocketCodec::is_open() const {
    return state_->stream.is_open();
}

void WebSocketCodec::add(std::string_view bytes) {
    state_->stream.next_layer().add(bytes);
}

std::optional<std::string> WebSocketCodec::next() {
    while (is_open() && state_->read_piece()) {
        if (state_->stream.is_message_done()) {
            const beast::flat_buffer message = std::move(state_->message);
            if (state_->stream.got_text()) {
                return beast::buffers_to_string(message.data());
            }
        }
    }
    return std::nullopt;
}

std::size_t WebSocketCodec::held_bytes() const {
    return state_->stream.next_layer().unread_bytes() + state_->message.size();
}

void WebSocketCodec::send(std::string_view text) {
    if (is_open()) {
        state_->stream.async_write(asio::buffer(text), [](error_code, std::size_t) {});
        run_steps();
    }
}

void WebSocketCodec::close_after_failure() {
    if (is_open()) {
        state_->stream.async_close(beast::websocket::close_code::internal_error, [](error_code) {});
        run_steps();
    }
}

} // namespace peersync::net
