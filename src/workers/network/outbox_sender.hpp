// OutboxSender delivers the messages of databases' outboxes to their peers, and hands each answer back as an
// autonomous write. A message that gets no answer is dropped here, since its database will send it again.
#pragma once

#include "net/client/http_call.hpp"
#include "workers/network/websocket_pool.hpp"
#include "workers/pool/dispatcher.hpp"

#include <map>

namespace peersync::workers {

class OutboxSender {
public:
    OutboxSender(net::Loop& loop, net::CurlMulti& curl, WebSocketPool& sockets, Dispatcher& dispatcher);
    ~OutboxSender();

    void deliver(DatabaseId database, const store::OutboxMessage& message);

private:
    class Delivery;
    using Key = std::pair<DatabaseId, std::int64_t>;

    net::Loop& loop_;
    net::CurlMulti& curl_;
    WebSocketPool& sockets_;
    Dispatcher& dispatcher_;
    std::map<Key, std::unique_ptr<Delivery>> under_way_;
};

} // namespace peersync::workers
