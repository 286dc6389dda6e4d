#pragma once

#include "net/io/loop.hpp"

#include <curl/curl.h>

#include <map>

namespace peersync::net {

/// Runs libcurl's transfers on the loop, and keeps their connections for the next ones.
class CurlMulti {
public:
    explicit CurlMulti(Loop& loop);
    ~CurlMulti();

    /// `on_done` is called by the loop, and is free to remove the transfer.
    void add(CURL* transfer, std::function<void(CURLcode)> on_done);
    void remove(CURL* transfer);

private:
    static int watch_socket(CURL*, curl_socket_t socket, int wanted, void* self, void*) noexcept;
    static int set_timer(CURLM*, long milliseconds, void* self) noexcept;

    void advance(curl_socket_t socket, int events);

    Loop& loop_;
    Timer timer_;
    std::map<curl_socket_t, Watch> watches_;
    std::map<CURL*, std::function<void(CURLcode)>> transfers_;
    CURLM* multi_;
};

} // namespace peersync::net
