#include "net/client/curl_multi.hpp"

#include <csignal>

namespace peersync::net {
namespace {

/// libcurl starts a thread for each name that it resolves. A thread inherits the signal mask, and the
/// server's handlers must run on the main one only.
class SignalsBlocked {
public:
    SignalsBlocked() {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before_);
    }
    SignalsBlocked(const SignalsBlocked&) = delete;
    SignalsBlocked& operator=(const SignalsBlocked&) = delete;
    ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

private:
    sigset_t before_{};
};

CURLM* new_multi() {
    CURLM* multi = curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK ? curl_multi_init() : nullptr;
    if (multi == nullptr) {
        throw std::bad_alloc{};
    }
    return multi;
}

} // namespace

CurlMulti::CurlMulti(Loop& loop)
    : loop_{loop}, timer_{loop, [this] { advance(CURL_SOCKET_TIMEOUT, 0); }}, multi_{new_multi()} {
    curl_multi_setopt(multi_, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(multi_, CURLMOPT_SOCKETDATA, this);
    curl_multi_setopt(multi_, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(multi_, CURLMOPT_TIMERDATA, this);
    start_new_pool();
}

CurlMulti::~CurlMulti() {
    watches_.clear();
    pool_.reset();
    curl_multi_cleanup(multi_);
}

void CurlMulti::add(CURL* transfer, std::function<void(CURLcode)> on_done, OnFailure on_failure) {
    transfers_[transfer] = std::make_shared<Callbacks>(Callbacks{std::move(on_done), std::move(on_failure)});
    if (curl_multi_add_handle(multi_, transfer) != CURLM_OK) {
        throw std::bad_alloc{};
    }
}

void CurlMulti::remove(CURL* transfer) {
    transfers_.erase(transfer);
    curl_multi_remove_handle(multi_, transfer);
}

void CurlMulti::start_new_pool() {
    pool_.reset(curl_share_init(), curl_share_cleanup);
    if (curl_share_setopt(pool_.get(), CURLSHOPT_SHARE, CURL_LOCK_DATA_CONNECT) != CURLSHE_OK) {
        throw std::bad_alloc{};
    }
}

int CurlMulti::watch_socket(CURL*, curl_socket_t socket, int wanted, void* self, void*) noexcept {
    auto& multi = *static_cast<CurlMulti*>(self);
    const auto on_ready = [&multi, socket](Watch::Ready what) {
        multi.advance(socket, what == Watch::Ready::to_read ? CURL_CSELECT_IN : CURL_CSELECT_OUT);
    };
    try {
        if (wanted == CURL_POLL_REMOVE) {
            multi.watches_.erase(socket);
        } else {
            Watch& watch = multi.watches_.try_emplace(socket, multi.loop_, socket, on_ready).first->second;
            watch.want(Watch::Ready::to_read, wanted == CURL_POLL_IN || wanted == CURL_POLL_INOUT);
            watch.want(Watch::Ready::to_write, wanted == CURL_POLL_OUT || wanted == CURL_POLL_INOUT);
        }
        return 0;
    } catch (...) {
        return -1;
    }
}

int CurlMulti::set_timer(CURLM*, long milliseconds, void* self) noexcept {
    Timer& timer = static_cast<CurlMulti*>(self)->timer_;
    try {
        if (milliseconds < 0) {
            timer.cancel();
        } else {
            timer.start(std::chrono::milliseconds{milliseconds});
        }
        return 0;
    } catch (...) {
        return -1;
    }
}

void CurlMulti::advance(curl_socket_t socket, int events) {
    int count = 0;
    {
        const SignalsBlocked blocked;
        curl_multi_socket_action(multi_, socket, events, &count);
    }
    while (const CURLMsg* message = curl_multi_info_read(multi_, &count)) {
        const std::shared_ptr<Callbacks> callbacks = transfers_.at(message->easy_handle);
        const auto fail_unless_removed = [&](const Error& error) {
            if (callbacks.use_count() > 1) {
                callbacks->on_failure(error);
            }
        };
        loop_.contain([&] { callbacks->on_done(message->data.result); }, fail_unless_removed);
    }
}

} // namespace peersync::net
