#include "workers/ipc/connection.hpp"

namespace peersync::workers {

IpcConnection::IpcConnection(net::Loop& loop, net::Descriptor connection)
    : socket_{std::move(connection)}, stream_{loop, socket_, *this} {}

void IpcConnection::send(Kind kind, std::string_view payload) {
    stream_.write(Message{kind, payload}.header());
    stream_.write(payload);
}

void IpcConnection::on_data(std::string_view bytes) {
    const std::shared_ptr<MessageBuffer> received = received_;
    const auto is_alive = [&] { return received.use_count() > 1; };
    received->add(bytes);
    for (auto message = received->next(); message && is_alive(); message = received->next()) {
        if (const auto callbacks = callbacks_; callbacks->on_message) {
            callbacks->on_message(*message);
        }
    }
}

void IpcConnection::on_drained() {
    if (const auto callbacks = callbacks_; callbacks->on_drained) {
        callbacks->on_drained();
    }
}

void IpcConnection::on_closed() {
    if (const auto callbacks = callbacks_; callbacks->on_closed) {
        callbacks->on_closed();
    }
}

} // namespace peersync::workers
