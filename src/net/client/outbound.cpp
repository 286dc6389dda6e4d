#include "net/client/outbound.hpp"

#include "base/text.hpp"
#include "net/io/address.hpp"
#include "net/io/certificate.hpp"
#include "wire/common/base64.hpp"

#include <openssl/ssl.h>

namespace peersync::net {
namespace {

std::string site_of(const wire::Url& url) {
    const std::string path = url.path();
    return fmt::format("{}://{}{}", url.uses_tls() ? "https" : "http", url.authority(),
                       path.substr(0, path.rfind("/sync/")));
}

const char* hint_for(CURLcode result) {
    switch (result) {
    case CURLE_COULDNT_RESOLVE_HOST: return "Check the host name in the connection's site_url.";
    case CURLE_COULDNT_RESOLVE_PROXY: return "Check http_proxy and https_proxy in the server's environment.";
    case CURLE_OPERATION_TIMEDOUT:
        return "Check that no firewall drops the packets, or raise peersync.connect_timeout.";
    case CURLE_SSL_CACERT_BADFILE: return "Check peersync.ca_file.";
    case CURLE_SSL_CONNECT_ERROR:
        return "Check that the peer speaks TLS there: on loopback, and with peersync.tls = off, it does not.";
    default:
        return "Check that the peer is running, that its peersync.listen_addresses and peersync.port fit the "
               "URL, and that no firewall is in between.";
    }
}

} // namespace

Outbound::Outbound(CurlMulti& multi, const ClientOptions& options, const Call& call)
    : multi_{multi}, pool_{call.socket ? nullptr : multi.pool()}, url_{call.url}, site_{site_of(url_)},
      allow_plain_http_{options.allow_plain_http}, pin_{call.pin}, is_post_{call.body.has_value()},
      authority_{nullptr, X509_free}, handle_{curl_easy_init(), curl_easy_cleanup} {
    set(CURLOPT_CURLU, url_.handle());
    set(CURLOPT_SHARE, pool_.get());
    set(CURLOPT_PROTOCOLS_STR, "http,https");
    set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
    set(CURLOPT_ERRORBUFFER, curl_message_.data());
    set(CURLOPT_CONNECTTIMEOUT_MS, static_cast<long>(options.timeouts.connect.count()));
    set(CURLOPT_TCP_KEEPALIVE, 1L);
    set(CURLOPT_NOSIGNAL, 1L);
    // Giving up on a call must not hold the loop until its name has been resolved.
    set(CURLOPT_QUICK_EXIT, 1L);
    set(CURLOPT_PREREQFUNCTION, before_request);
    set(CURLOPT_PREREQDATA, this);
    if (is_post_) {
        // A POST gets no second try, so it reuses only a connection that has just been seen to work.
        set(CURLOPT_MAXAGE_CONN, 1L);
    }
    guard_destination();
    require_trust(options.ca_file);
}

Outbound::~Outbound() {
    multi_.remove(handle());
}

void Outbound::start(const std::function<void(std::optional<Error>)>& on_done) {
    const auto report = [this, on_done](CURLcode result) {
        on_done(result == CURLE_OK ? std::nullopt : std::optional{failure(result)});
    };
    multi_.add(handle(), report, on_done);
}

void Outbound::recheck(const ClientOptions& options) const {
    check_destination(url_.host(), url_.uses_tls(), options.allow_plain_http);
    if (!authority_) {
        return;
    }
    // These two tell libcurl's defaults, whatever the transfer has set.
    const bool trusted = options.ca_file.empty() ? is_trusted(*authority_, info<const char*>(CURLINFO_CAINFO),
                                                              info<const char*>(CURLINFO_CAPATH))
                                                 : is_trusted(*authority_, options.ca_file.c_str(), nullptr);
    if (!trusted) {
        throw Error{Reason::certificate_refused, "the certificate of {} is no longer trusted", site_}
            .with_hint("Name its CA in peersync.ca_file.");
    }
}

void Outbound::check_option(CURLcode result) {
    if (result != CURLE_OK) {
        throw Error{Reason::internal_error, "libcurl refused an option: {}", curl_easy_strerror(result)}
            .with_hint("pg_peersync needs libcurl 7.87 or later, built with OpenSSL.");
    }
}

void Outbound::guard_destination() {
    check_destination(url_.host(), url_.uses_tls(), allow_plain_http_);
    if (names_loopback(url_.host())) {
        // A proxy's loopback is not ours.
        set(CURLOPT_PROXY, "");
    }
    set(CURLOPT_OPENSOCKETFUNCTION, open_socket);
    set(CURLOPT_OPENSOCKETDATA, this);
}

curl_socket_t Outbound::open_socket(void* self, curlsocktype, curl_sockaddr* target) noexcept {
    auto& outbound = *static_cast<Outbound*>(self);
    try {
        check_destination(text_of(address_of(target->addr).value()), outbound.url_.uses_tls(),
                          outbound.allow_plain_http_);
        return socket(target->family, target->socktype | SOCK_CLOEXEC, target->protocol);
    } catch (...) {
        outbound.refused_address_ = current_error();
        return CURL_SOCKET_BAD;
    }
}

void Outbound::require_trust(const std::string& ca_file) {
    set(CURLOPT_SSLVERSION, long{CURL_SSLVERSION_TLSv1_2});
    set(CURLOPT_SSL_CTX_FUNCTION, watch_handshake);
    set(CURLOPT_SSL_CTX_DATA, this);
    // A resumed session shows no certificate.
    set(CURLOPT_SSL_SESSIONID_CACHE, 0L);
    // libcurl would go on trusting a CA for a day after its removal from the file.
    set(CURLOPT_CA_CACHE_TIMEOUT, 0L);
    if (pin_) {
        // The pin stands in for the CA and the host name. libcurl checks it whatever these two say.
        set(CURLOPT_PINNEDPUBLICKEY,
            ("sha256//" + wire::to_base64(wire::from_base64(*pin_).value_or(""))).c_str());
        set(CURLOPT_SSL_VERIFYPEER, 0L);
        set(CURLOPT_SSL_VERIFYHOST, 0L);
    } else if (!ca_file.empty()) {
        set(CURLOPT_CAINFO, ca_file.c_str());
        set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
    }
}

CURLcode Outbound::watch_handshake(CURL*, void* tls_context, void* self) noexcept {
    auto* context = static_cast<SSL_CTX*>(tls_context);
    // The connection may outlive us, so there must be no later handshake.
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_cert_verify_callback(context, note_certificate, self);
    return CURLE_OK;
}

int Outbound::note_certificate(X509_STORE_CTX* chain, void* self) noexcept {
    auto& outbound = *static_cast<Outbound*>(self);
    const X509* certificate = X509_STORE_CTX_get0_cert(chain);
    outbound.expired_ = X509_cmp_current_time(X509_get0_notAfter(certificate)) <= 0;
    try {
        outbound.presented_pin_ = pin_of(*certificate);
    } catch (const std::bad_alloc&) {
        outbound.presented_pin_.clear();
    }
    const int verdict = X509_verify_cert(chain);
    if (verdict == 1 && !outbound.pin_) {
        const STACK_OF(X509)* verified = X509_STORE_CTX_get0_chain(chain);
        X509* authority = sk_X509_value(verified, sk_X509_num(verified) - 1);
        X509_up_ref(authority);
        outbound.authority_.reset(authority);
    }
    return verdict;
}

/// libcurl sends a request again, without a word, if a reused connection closes before the answer.
int Outbound::before_request(void* self, char*, char*, int, int) noexcept {
    auto& outbound = *static_cast<Outbound*>(self);
    ++outbound.attempts_;
    return outbound.expired_ || outbound.is_repeated_post() ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

Error Outbound::failure(CURLcode result) const {
    if (result == CURLE_COULDNT_CONNECT && refused_address_) {
        return *refused_address_;
    }
    if (expired_ || result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_PINNEDPUBKEYNOTMATCH) {
        return certificate_failure(result);
    }
    if (is_repeated_post()) {
        return Error{Reason::connection_lost, "the connection to {} was lost", site_}
            .with_detail("It closed before the answer. The peer may have counted the request.")
            .with_hint("Try again. If it happens again, look at the peer's log and at any proxy's.");
    }
    const char* cause = curl_message_.front() != '\0' ? curl_message_.data() : curl_easy_strerror(result);
    return Error{Reason::peer_unreachable, "could not reach {}", site_}
        .with_detail("{}.", printable(cause))
        .with_hint("{}", hint_for(result));
}

Error Outbound::certificate_failure(CURLcode result) const {
    if (result == CURLE_SSL_PINNEDPUBKEYNOTMATCH) {
        return Error{Reason::certificate_refused, "the certificate of {} does not match its pin", site_}
            .with_detail("Expected the pin {}, but found {}.", pin_.value_or(""), presented_pin_)
            .with_hint("If sync_get_config() on that site shows the pin that was found, its certificate was "
                       "replaced. Connect with a new invite, or keep the token with "
                       "sync_update_connection('<name>', site_url => '{}#pin={}').",
                       site_, presented_pin_);
    }
    if (expired_) {
        return Error{Reason::certificate_refused, "the certificate of {} has expired", site_}.with_hint(
            "Its administrator must renew it and reload the server.");
    }
    return Error{Reason::certificate_refused, "the certificate of {} is not trusted", site_}
        .with_detail("{}.", printable(curl_message_.data()))
        .with_hint(
            "Name its CA in peersync.ca_file. Or, if it is self-signed and sync_get_config() on that site "
            "shows the same pin, pass the pin with the URL: {}#pin={}",
            site_, presented_pin_);
}

} // namespace peersync::net
