// CurlMulti runs libcurl's transfers on the loop, and keeps their connections for later transfers. A
// connection is reused only within its pool, so a new pool makes every peer prove itself again.
#pragma once

#include "net/io/loop.hpp"

#include <curl/curl.h>

#include <map>

namespace peersync::net {

class CurlMulti {
public:
    explicit CurlMulti(Loop& loop);
    ~CurlMulti();

    /// The loop calls `on_done`, which is free to remove the transfer. If it throws instead, `on_failure`
    /// must.
    void add(CURL* transfer, std::function<void(CURLcode)> on_done, OnFailure on_failure);
    void remove(CURL* transfer);

    /// The connections that new transfers may reuse. A transfer holds on to its pool until it is destroyed.
    [[nodiscard]] const std::shared_ptr<CURLSH>& pool() const { return pool_; }
    /// No later transfer reuses a connection that is open now. Transfers under way go on.
    void start_new_pool();

private:
    struct Callbacks {
        std::function<void(CURLcode)> on_done;
        OnFailure on_failure;
    };

    static int watch_socket(CURL*, curl_socket_t socket, int wanted, void* self, void*) noexcept;
    static int set_timer(CURLM*, long milliseconds, void* self) noexcept;

    void advance(curl_socket_t socket, int events);

    Loop& loop_;
    Timer timer_;
    std::map<curl_socket_t, Watch> watches_;
    /// Shared, so that a callback outlives the removal of its transfer.
    std::map<CURL*, std::shared_ptr<Callbacks>> transfers_;
    CURLM* multi_;
    std::shared_ptr<CURLSH> pool_;
};

} // namespace peersync::net
