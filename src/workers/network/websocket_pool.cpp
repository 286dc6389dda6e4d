#include "workers/network/websocket_pool.hpp"

#include "net/client/phoenix_channel.hpp"
#include "workers/network/network_options.hpp"

namespace peersync::workers {
namespace {

void answer(IpcConnection& backend, int status, std::string_view body) {
    backend.send(Kind::head, encode(Head{.reply = {.status = status}, .length = {}}));
    if (!body.empty()) {
        backend.send(Kind::data, body);
    }
    backend.send(Kind::end);
}

} // namespace

class WebSocketPool::KeptSocket final : private net::PhoenixChannel::Observer {
public:
    KeptSocket(WebSocketPool& websockets, const net::Call& call)
        : websockets_{websockets}, name_{call.socket.value()}, channel_{websockets.loop_, websockets.curl_,
                                                                        configured_client(), call, *this} {}

    net::PhoenixChannel& channel() { return channel_; }

private:
    void on_answer(std::int64_t ref, std::string_view frame) override {
        for (Caller& caller : websockets_.callers_) {
            if (caller.socket == this && caller.ref == ref) {
                caller.socket = nullptr;
                answer(*caller.connection, 200, frame);
            }
        }
    }

    void on_end(const Error& why) override { websockets_.end(std::string{name_}, why); }

    WebSocketPool& websockets_;
    std::string name_;
    net::PhoenixChannel channel_;
};

WebSocketPool::WebSocketPool(net::Loop& loop, net::CurlMulti& curl) : loop_{loop}, curl_{curl} {}

WebSocketPool::~WebSocketPool() = default;

void WebSocketPool::relay(std::unique_ptr<IpcConnection> backend, const net::Call& call) {
    const auto caller = callers_.insert(callers_.end(), {.connection = std::move(backend)});
    caller->connection->report_to({.on_closed = [this, caller] { callers_.erase(caller); }});
    try {
        start(*caller, call);
    } catch (const Error& error) {
        caller->connection->send(Kind::failure, encode(error));
    }
}

void WebSocketPool::close(const std::string& name) {
    end(name, Error{Reason::connection_lost, "the connection has been removed"});
}

void WebSocketPool::apply_settings() {
    for (auto socket = sockets_.begin(); socket != sockets_.end();) {
        // The check may erase its socket.
        (socket++)->second->channel().recheck(configured_client());
    }
}

void WebSocketPool::start(Caller& caller, const net::Call& call) {
    const std::string& name = call.socket.value();
    if (!call.body) {
        close(name);
        caller.socket = sockets_.emplace(name, std::make_unique<KeptSocket>(*this, call)).first->second.get();
        caller.ref = net::PhoenixChannel::join_ref;
    } else if (const auto found = sockets_.find(name);
               found != sockets_.end() && found->second->channel().is_open()) {
        const auto message = wire::Json::parse(*call.body);
        caller.socket = found->second.get();
        caller.ref = found->second->channel().push(message["event"].string(), message["payload"]);
    } else {
        answer(*caller.connection, 404, {});
    }
}

void WebSocketPool::end(const std::string& name, const Error& why) {
    const auto socket = sockets_.extract(name);
    for (Caller& caller : callers_) {
        if (socket && caller.socket == socket.mapped().get()) {
            caller.socket = nullptr;
            caller.connection->send(Kind::failure, encode(why));
        }
    }
}

} // namespace peersync::workers
