#include "workers/network/listener.hpp"

#include "base/text.hpp"
#include "pg/core/report.hpp"
#include "pg/server/settings.hpp"
#include "store/site/certificate_copy.hpp"
#include "workers/network/network_options.hpp"

#include <unistd.h>

#include <algorithm>
#include <climits>

namespace peersync::workers {
namespace {

namespace settings = pg::settings;

constexpr std::chrono::seconds listen_retry_delay{5};

std::vector<std::string> configured_hosts() {
    return split(lowered(settings::listen_addresses()), ',');
}

bool uses_tls() {
    return settings::tls().value_or(!std::ranges::all_of(configured_hosts(), net::names_loopback));
}

bool uses_self_signed() {
    return uses_tls() && !configured_hosts().empty() && settings::tls_cert_file().empty() &&
           settings::tls_key_file().empty();
}

/// Runs `step`, and notes its failure instead of throwing it.
template <class Step>
void attempt(std::vector<std::string>& failures, Step step) {
    try {
        step();
    } catch (const Error& error) {
        failures.push_back(error.message);
    }
}

/// What others would call the machine that listens at `host`.
std::string public_name(const std::string& host) {
    const auto address = net::Address::parse(host);
    if (host != "*" && !(address && net::is_wildcard(*address))) {
        return host;
    }
    std::array<char, HOST_NAME_MAX + 1> name{};
    gethostname(name.data(), name.size() - 1);
    return lowered(name.data());
}

} // namespace

Listener::Listener(net::Loop& loop, net::Server& server, net::Callback on_new_certificate)
    : server_{server}, on_new_certificate_{std::move(on_new_certificate)},
      retry_{loop, [this] { apply_settings(); }}, may_inherit_{store::may_have_inherited_certificate()} {}

void Listener::apply_settings() {
    if (may_inherit_ && uses_self_signed() && !net::read_pem(net::self_signed_file)) {
        // Backends wait for the first state, so none of them hands out a URL without its pin.
        return;
    }
    std::vector<std::string> failures = configure_server();
    pg::ListenerState state;
    attempt(failures, [&] { state.url = own_url(); });
    retry_.cancel();
    if (configured_hosts().empty()) {
        state.problem = "peersync.listen_addresses is empty";
    } else if (server_.endpoints().empty()) {
        state.problem = joined(failures, "; ");
        retry_.start(listen_retry_delay);
    }
    pg::publish_listener_state(state);
    log_changes(state, failures);
}

void Listener::review_certificate(bool is_maintenance_pending) {
    const bool was_waiting = std::exchange(may_inherit_, may_inherit_ && is_maintenance_pending);
    if (!uses_self_signed() || !store::may_have_inherited_certificate()) {
        return;
    }
    const std::optional<std::string> pem = net::read_pem(net::self_signed_file);
    if (pem ? pem != self_signed_pem_ : was_waiting) {
        apply_settings();
    }
}

std::vector<std::string> Listener::configure_server() {
    std::vector<std::string> failures;
    attempt(failures, [&] { load_certificate(); });
    std::vector<net::Endpoint> endpoints;
    if (certificate_ || !uses_tls()) {
        for (const std::string& host : configured_hosts()) {
            attempt(failures, [&] {
                for (const net::Address& address : net::resolve_for_listening(host)) {
                    endpoints.push_back({address, settings::port()});
                }
            });
        }
    }
    const std::vector<std::string> refused =
        server_.configure({.endpoints = std::move(endpoints),
                           .certificate = certificate_,
                           .require_tls = settings::tls(),
                           .trusted_proxies = net::AddressRanges::parse(settings::trusted_proxies()),
                           .timeouts = configured_timeouts()});
    failures.insert(failures.end(), refused.begin(), refused.end());
    return failures;
}

void Listener::load_certificate() {
    const std::string file = settings::tls_cert_file();
    const std::string key = settings::tls_key_file();
    if (!uses_tls() || configured_hosts().empty()) {
        certificate_.reset();
    } else if (!file.empty()) {
        certificate_ = net::TlsCertificate::load(file, key.empty() ? file : key);
    } else if (key.empty()) {
        load_self_signed();
    } else {
        throw Error{Reason::invalid_argument,
                    "peersync.tls_key_file is set, but peersync.tls_cert_file is not"};
    }
}

void Listener::load_self_signed() {
    certificate_ = net::TlsCertificate::self_signed(net::self_signed_file);
    if (std::optional<std::string> pem = net::read_pem(net::self_signed_file); pem != self_signed_pem_) {
        self_signed_pem_ = std::move(pem);
        on_new_certificate_();
    }
}

std::optional<wire::SiteUrl> Listener::own_url() const {
    const std::vector<std::string> hosts = configured_hosts();
    if (hosts.empty()) {
        return std::nullopt;
    }
    const auto outward = std::ranges::find_if_not(hosts, net::names_loopback);
    const wire::SiteUrl url{.tls = uses_tls(),
                            .host = public_name(outward != hosts.end() ? *outward : hosts.front()),
                            .port = settings::port(),
                            .path = {},
                            .pin = certificate_ ? certificate_->pin() : std::nullopt};
    // The setting may hold something that no URL can.
    return wire::SiteUrl::parse(url.text_with_pin());
}

void Listener::log_changes(const pg::ListenerState& state, const std::vector<std::string>& failures) {
    const auto is_news = [&](const std::string& line) { return std::ranges::count(logged_, line) == 0; };
    for (const std::string& failure : failures) {
        if (is_news(failure)) {
            pg::report(pg::Level::warning, "pg_peersync: " + failure,
                       state.problem ? "No peer is served until this is mended. Pulls from peers still work."
                                     : "",
                       "Check peersync.listen_addresses, peersync.port and the TLS files, then reload.");
        }
    }
    std::vector<std::string> lines = failures;
    if (state.url && !state.problem) {
        lines.push_back("pg_peersync is listening at " + state.url->text_with_pin());
        if (is_news(lines.back())) {
            pg::report(pg::Level::log, lines.back());
        }
    }
    logged_ = std::move(lines);
}

} // namespace peersync::workers
