#include "workers/network/call_relay.hpp"

namespace peersync::workers {

CallRelay::CallRelay(std::unique_ptr<IpcConnection> backend, net::Callback on_hang_up)
    : backend_{std::move(backend)} {
    const auto resume = [this] {
        if (call_) {
            call_->resume();
        }
    };
    backend_->report_to({.on_drained = resume, .on_closed = std::move(on_hang_up)});
}

void CallRelay::start(net::Loop& loop, net::CurlMulti& multi, const net::ClientOptions& options,
                      net::Call call) {
    try {
        call_.emplace(loop, multi, options, std::move(call), static_cast<Observer&>(*this));
    } catch (const Error& error) {
        on_end(error);
    }
}

void CallRelay::on_head(const net::ReplyHead& head) {
    backend_->send(Kind::head, encode(Head{.reply = head, .length = {}}));
}

void CallRelay::on_body(std::string_view bytes) {
    if (!bytes.empty()) {
        backend_->send(Kind::data, bytes);
    }
}

bool CallRelay::is_congested() const {
    return backend_->stream().is_congested();
}

bool CallRelay::has_room() const {
    // That is ten minutes of the trickle.
    constexpr std::size_t max_backlog_bytes = std::size_t{60} << 20U;
    return backend_->stream().bytes_waiting() < max_backlog_bytes;
}

void CallRelay::on_end(const std::optional<Error>& failure) {
    if (failure) {
        backend_->send(Kind::failure, encode(*failure));
    } else {
        backend_->send(Kind::end);
    }
    call_.reset();
}

} // namespace peersync::workers
