// IpcConnection is the network worker's end of one connection of the local channel. It never blocks, and any
// of its callbacks may destroy it.
#pragma once

#include "net/io/stream.hpp"
#include "workers/ipc/message.hpp"

namespace peersync::workers {

class IpcConnection final : private net::Stream::Owner {
public:
    /// Only the event loop calls these. Any of them may be left out.
    struct Callbacks {
        std::function<void(const Message&)> on_message = nullptr;
        net::Callback on_drained = nullptr;
        net::Callback on_closed = nullptr;
    };

    IpcConnection(net::Loop& loop, net::Descriptor connection);

    void report_to(Callbacks callbacks) { callbacks_ = std::make_shared<Callbacks>(std::move(callbacks)); }
    void send(Kind kind, std::string_view payload = {});

    [[nodiscard]] net::Stream& stream() { return stream_; }

private:
    void on_data(std::string_view bytes) override;
    void on_drained() override;
    void on_closed() override;

    net::AcceptedSocket socket_;
    net::Stream stream_;
    /// These are shared, so that a callback and its message outlive a connection that the callback destroys.
    std::shared_ptr<MessageBuffer> received_ = std::make_shared<MessageBuffer>();
    std::shared_ptr<Callbacks> callbacks_ = std::make_shared<Callbacks>();
};

} // namespace peersync::workers
