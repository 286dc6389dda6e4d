// The WebSocketPool keeps the WebSockets that codes have opened to PhoenixKit senders, and makes backends'
// calls over them; see net::Call::socket. When a socket ends, every call that waits on it fails.
#pragma once

#include "net/client/curl_multi.hpp"
#include "workers/ipc/connection.hpp"

#include <list>
#include <map>

namespace peersync::workers {

class WebSocketPool {
public:
    WebSocketPool(net::Loop& loop, net::CurlMulti& curl);
    ~WebSocketPool();

    void relay(std::unique_ptr<IpcConnection> backend, const net::Call& call);
    /// Does nothing if no socket has this name.
    void close(const std::string& name);
    /// Closes the sockets that the settings no longer allow, such as those whose CA has been removed.
    void apply_settings();

private:
    class KeptSocket;
    struct Caller {
        std::unique_ptr<IpcConnection> connection;
        /// The socket on which the caller waits. Null once it has been answered.
        const KeptSocket* socket = nullptr;
        std::int64_t ref = 0;
    };

    void start(Caller& caller, const net::Call& call);
    void end(const std::string& name, const Error& why);

    net::Loop& loop_;
    net::CurlMulti& curl_;
    std::list<Caller> callers_;
    std::map<std::string, std::unique_ptr<KeptSocket>> sockets_;
};

} // namespace peersync::workers
