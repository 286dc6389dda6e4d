// Every connection to a peer starts as an Outbound: a libcurl transfer that goes only where the settings
// allow, and over TLS only to a peer that a CA or a pin vouches for. It follows no redirect, and sends a POST
// at most once. Its user sets the options that say what to send, and then starts it.
#pragma once

#include "base/error.hpp"
#include "net/client/curl_multi.hpp"
#include "net/io/http_interfaces.hpp"
#include "net/io/limits.hpp"
#include "wire/common/url.hpp"

#include <array>

struct x509_st;
struct x509_store_ctx_st;

namespace peersync::net {

struct ClientOptions {
    /// If empty, the system's CAs are trusted.
    std::string ca_file;
    bool allow_plain_http = false;
    Timeouts timeouts;
};

class Outbound {
public:
    /// Throws `destination_refused`.
    Outbound(CurlMulti& multi, const ClientOptions& options, const Call& call);
    Outbound(const Outbound&) = delete;
    Outbound& operator=(const Outbound&) = delete;
    ~Outbound();

    template <class Value>
    void set(CURLoption option, Value value) {
        check_option(curl_easy_setopt(handle(), option, value));
    }

    /// The loop calls `on_done` with the failure, if any, and once more with any exception that it throws.
    /// It is free to destroy the transfer.
    void start(const std::function<void(std::optional<Error>)>& on_done);

    /// Throws the refusal that a new connection to the same peer would meet under these options.
    void recheck(const ClientOptions& options) const;

    [[nodiscard]] CURL* handle() const { return handle_.get(); }
    template <class Value>
    [[nodiscard]] Value info(CURLINFO what) const {
        Value value{};
        curl_easy_getinfo(handle(), what, &value);
        return value;
    }
    [[nodiscard]] const wire::Url& url() const { return url_; }
    /// The URL without route and query, and so without a secret.
    [[nodiscard]] const std::string& site() const { return site_; }

private:
    static void check_option(CURLcode result);
    static curl_socket_t open_socket(void* self, curlsocktype, curl_sockaddr* target) noexcept;
    static CURLcode watch_handshake(CURL*, void* tls_context, void* self) noexcept;
    static int note_certificate(x509_store_ctx_st* chain, void* self) noexcept;
    static int before_request(void* self, char*, char*, int, int) noexcept;

    void guard_destination();
    void require_trust(const std::string& ca_file);
    [[nodiscard]] bool is_repeated_post() const { return is_post_ && attempts_ > 1; }
    [[nodiscard]] Error failure(CURLcode result) const;
    [[nodiscard]] Error certificate_failure(CURLcode result) const;

    CurlMulti& multi_;
    std::shared_ptr<CURLSH> pool_;
    wire::Url url_;
    std::string site_;
    bool allow_plain_http_;
    std::optional<std::string> pin_;
    /// A POST may spend a download or a code, so the peer must get it at most once.
    bool is_post_;

    std::optional<Error> refused_address_;
    std::string presented_pin_;
    /// The CA that vouched for the peer, if one did.
    std::unique_ptr<x509_st, void (*)(x509_st*)> authority_;
    bool expired_ = false;
    int attempts_ = 0;
    std::array<char, CURL_ERROR_SIZE> curl_message_{};
    std::unique_ptr<CURL, void (*)(CURL*)> handle_;
};

} // namespace peersync::net
