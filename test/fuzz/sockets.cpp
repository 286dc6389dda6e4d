// What arrives on a socket: HTTP, WebSocket frames from either side, and the local channel's messages.
// A `|` in the input is where one read ends and the next begins. A `~` and a letter stand for a long run
// of the byte before them, so that a short input reaches the limits.
#include "base/text.hpp"
#include "net/io/address.hpp"
#include "net/io/limits.hpp"
#include "net/server/protocol.hpp"
#include "target.hpp"
#include "wire/common/url.hpp"
#include "workers/ipc/message.hpp"

namespace peersync::fuzz {
namespace {

/// `x~a` is `x` and 1 more, `x~b` 2 more, `x~q` 65,536 more.
std::string with_runs_expanded(std::string_view input) {
    constexpr std::size_t max_bytes = 256 * net::kibibyte;
    std::string bytes;
    while (!input.empty()) {
        bytes += take_until(input, '~');
        if (!input.empty() && !bytes.empty() && bytes.size() < max_bytes) {
            const unsigned power = static_cast<unsigned>(input.front() - 'a') % 18;
            bytes.append(std::size_t{1} << power, bytes.back());
            input.remove_prefix(1);
        }
    }
    return bytes;
}

void route(const net::HttpRequest& request) {
    static const net::AddressRanges proxies = net::AddressRanges::parse("127.0.0.1, 10.0.0.0/8, fc00::/7");
    static const net::Address proxy = net::Address::parse("127.0.0.1").value();
    const net::Address client = net::client_behind(proxy, request.header("x-forwarded-for"), proxies);
    promise(net::Address::parse(net::text_of(client)) == client);
    std::size_t header_bytes = 0;
    for (const auto& [name, value] : request.headers) {
        header_bytes += name.size() + value.size();
    }
    promise(header_bytes <= net::max_header_bytes);
    split(request.header("cookie"), ';');
    wire::query_parameter(net::Target::parse(request.target).query, "code");
}

/// As a session does, with every upgrade granted.
void serve(std::string_view input) {
    std::unique_ptr<net::Protocol> protocol = net::new_http_protocol([](std::string_view) {});
    while (!input.empty()) {
        protocol->add(take_until(input, '|'));
        while (const std::optional<net::HttpRequest> request = protocol->next_request()) {
            route(*request);
            protocol->begin({.status = request->method == net::socket_opens ? net::switching_protocols : 200},
                            0);
            protocol->end();
            if (std::unique_ptr<net::Protocol> successor = protocol->successor()) {
                protocol = std::move(successor);
            }
        }
    }
}

void read_frames_of_a_server(std::string_view input) {
    constexpr std::size_t limit = 200;
    std::string sent;
    const net::Sink sink = [&](std::string_view bytes) { sent += bytes; };
    net::WebSocketCodec client{limit, sink};
    client.ask_for_upgrade("host", "/");
    const std::string key = sent.substr(sent.find("Key: ") + 5, net::WebSocketCodec::max_key_bytes);
    sent.clear();
    net::WebSocketCodec{limit, sink}.accept(key);
    client.take_upgrade(sent);
    promise(client.is_open());
    while (!input.empty()) {
        client.add(take_until(input, '|'));
        while (const std::optional<std::string> message = client.next()) {
            promise(message->size() <= limit);
            client.send(*message);
        }
    }
    client.close_after_failure();
}

/// No input can know the client's random key.
void read_answer_to_upgrade(std::string_view input) {
    if (const std::size_t end = input.find("\r\n\r\n");
        input.starts_with("HTTP") && end != std::string_view::npos) {
        net::WebSocketCodec client{1, [](std::string_view) {}};
        client.ask_for_upgrade("host", "/");
        allowing_refusal([&] { client.take_upgrade(input.substr(0, end + 4)); });
        promise(!client.is_open());
    }
}

template <class... Payloads>
void decode_as_each(std::string_view payload) {
    (allowing_refusal([&] { workers::encode(workers::decode<Payloads>(payload)); }), ...);
}

void read_local_channel(std::string_view input) {
    workers::MessageBuffer buffer;
    while (!input.empty()) {
        buffer.add(take_until(input, '|'));
        while (const std::optional<workers::Message> message = buffer.next()) {
            decode_as_each<net::Call, net::Request, workers::Head, workers::AutonomousWrite, workers::Done,
                           Error>(message->payload);
        }
    }
}

} // namespace

void try_input(std::string_view short_input) {
    const std::string input = with_runs_expanded(short_input);
    try {
        serve(input);
    } catch (const Error& error) {
        // The network worker has nobody above it to catch a refusal that cannot be written.
        const net::Failure refusal{error};
    }
    allowing_refusal([&] { read_frames_of_a_server(input); });
    read_answer_to_upgrade(input);
    read_local_channel(input);
}

} // namespace peersync::fuzz
