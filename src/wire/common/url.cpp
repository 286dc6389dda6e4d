#include "wire/common/url.hpp"

#include "base/address.hpp"
#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/base64.hpp"

#include <curl/curl.h>

#include <algorithm>
#include <array>
#include <charconv>

namespace peersync::wire {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::size_t max_url_bytes = 2000;
constexpr std::size_t pin_bytes = 32;

constexpr std::string_view wrong_scheme = "it must start with https:// or http://";
constexpr std::string_view wrong_host = "its host has a character that no host name has";
constexpr std::string_view wrong_port = "its port is not a number from 1 to 65535";
constexpr std::string_view wrong_ipv6 = "what is in brackets is no IPv6 address";

// The text is not repeated: what was passed by mistake may be a token, and a URL may hold a password.
Error bad_url(std::string_view why) {
    return Error{Reason::invalid_argument, "invalid site URL: {}", why}.with_hint(
        "A site's URL looks like https://db.example.com:7432/shop; sync_get_config() on that site shows it.");
}

/// Removes and returns what comes before `separator`; the separator is dropped.
std::string_view take_until(std::string_view& text, char separator) {
    const std::string_view taken = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(taken.size() + 1, text.size()));
    return taken;
}

bool is_unreserved(char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '.' || c == '_' || c == '~';
}

std::string escaped(std::string_view text, bool (*is_kept)(char)) {
    std::string result;
    for (const char c : text) {
        result += is_kept(c) ? std::string{c} : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
    return result;
}

std::string_view cause_of(CURLUcode failure, std::string_view text) {
    if (lowered(text.substr(0, text.find("://"))).find("postgres") != npos && text.find("://") != npos) {
        return "a server's address begins with postgresql://, and names no driver";
    }
    if (failure != CURLUE_BAD_IPV6 && text.find('[') == npos && std::ranges::count(text, ':') > 2) {
        return "an IPv6 address goes in brackets, as in https://[2001:db8::1]:7432";
    }
    switch (failure) {
    case CURLUE_OUT_OF_MEMORY: throw std::bad_alloc{};
    case CURLUE_BAD_SCHEME:
    case CURLUE_UNSUPPORTED_SCHEME: return wrong_scheme;
    case CURLUE_NO_HOST: return "it names no host";
    case CURLUE_BAD_HOSTNAME: return wrong_host;
    case CURLUE_BAD_IPV6: return wrong_ipv6;
    case CURLUE_BAD_PORT_NUMBER: return wrong_port;
    default: return "it is malformed";
    }
}

std::optional<std::string> part_of(const Url& url, CURLUPart part, unsigned flags = 0) {
    char* text = nullptr;
    if (curl_url_get(url.handle(), part, &text, flags) == CURLUE_OUT_OF_MEMORY) {
        throw std::bad_alloc{};
    }
    const std::unique_ptr<char, void (*)(void*)> owner{text, curl_free};
    return text != nullptr ? std::optional<std::string>{text} : std::nullopt;
}

std::string authority_of(const std::string& host, std::uint16_t port, bool tls) {
    const std::string name = host.find(':') == npos ? host : fmt::format("[{}]", host);
    return port == (tls ? 443 : 80) ? name : fmt::format("{}:{}", name, port);
}

bool names_loopback(const std::string& host) {
    return host == "localhost" || host == "::1" || (host.starts_with("127.") && policy::Address::parse(host));
}

/// libcurl leaves some characters in a host that no resolver would take.
void check_host(const std::string& host) {
    const auto fits = [](char c) {
        return is_unreserved(c) || c == ':' || static_cast<unsigned char>(c) >= 0x80;
    };
    if (!std::ranges::all_of(host, fits) || trimmed(host) != host) {
        throw bad_url(wrong_host);
    }
}

/// Reads a URL as people type it, with spaces or without a scheme.
Url read_typed(std::string_view typed) {
    const std::string text =
        escaped(typed, [](char c) { return static_cast<unsigned char>(c) > ' ' && c != '\x7F'; });
    if (text.find("://") != npos) {
        return Url{text};
    }
    // A single word is more likely a token or a connection's name than a host.
    if (const std::string first = lowered(take_until(typed, '/'));
        first.find_first_of(".:") == npos && first != "localhost") {
        throw bad_url(wrong_scheme);
    }
    return Url{"https://" + text};
}

/// A database that is called like PhoenixKit's prefix is told from it by an escaped first letter.
std::string path_segment(std::string_view name) {
    if (name == phoenix_kit_prefix.substr(1)) {
        return fmt::format("/%{:02X}{}", static_cast<int>(name.front()), name.substr(1));
    }
    return "/" + percent_encoded(name);
}

std::string read_path(std::string_view text) {
    std::string path;
    while (!text.empty()) {
        const std::string_view segment = take_until(text, '/');
        if (segment == phoenix_kit_prefix.substr(1)) {
            break;
        }
        if (!segment.empty()) {
            path += path_segment(percent_decoded(segment));
        }
    }
    const std::string closed = path + '/';
    return path.substr(0, std::min(closed.find("/sync/api/"), closed.find("/sync/websocket/")));
}

std::string read_pin(std::string_view fragment) {
    const std::string decoded = percent_decoded(fragment);
    std::string_view text = trimmed(decoded);
    for (const std::string_view label : {"pin=", "sha256//"}) {
        text.remove_prefix(lowered(text).starts_with(label) ? label.size() : 0);
    }
    const auto digest = from_base64(text);
    if (!digest || digest->size() != pin_bytes) {
        throw bad_url("what follows # is not a whole certificate pin");
    }
    return to_base64url(*digest);
}

} // namespace

Url::Url(const std::string& text) : parts_{curl_url(), curl_url_cleanup} {
    const CURLUcode failure =
        parts_ ? curl_url_set(handle(), CURLUPART_URL, text.c_str(), CURLU_PATH_AS_IS) : CURLUE_OUT_OF_MEMORY;
    if (failure != CURLUE_OK) {
        throw bad_url(cause_of(failure, text));
    }
    if (!uses_tls() && part_of(*this, CURLUPART_SCHEME) != "http") {
        throw bad_url(wrong_scheme);
    }
    // libcurl would take the first segment of the path for the host.
    if (text.find(":///") == text.find(':')) {
        throw bad_url(cause_of(CURLUE_NO_HOST, {}));
    }
    if (part_of(*this, CURLUPART_USER) || part_of(*this, CURLUPART_PASSWORD)) {
        throw bad_url("it must not hold a user name or a password");
    }
    if (part_of(*this, CURLUPART_ZONEID)) {
        throw bad_url(wrong_ipv6);
    }
    if (port() == 0) {
        throw bad_url(wrong_port);
    }
    check_host(host());
}

bool Url::uses_tls() const {
    return part_of(*this, CURLUPART_SCHEME) == "https";
}

std::string Url::host() const {
    const std::string name = lowered(part_of(*this, CURLUPART_HOST).value_or(""));
    return name.starts_with('[') ? name.substr(1, name.size() - 2) : name;
}

std::uint16_t Url::port() const {
    return static_cast<std::uint16_t>(
        std::stoi(part_of(*this, CURLUPART_PORT, CURLU_DEFAULT_PORT).value_or("0")));
}

std::string Url::authority() const {
    return authority_of(host(), port(), uses_tls());
}

std::string Url::path() const {
    return part_of(*this, CURLUPART_PATH).value_or("/");
}

std::optional<std::string> Url::query() const {
    return part_of(*this, CURLUPART_QUERY);
}

bool PlainServer::resembles(std::string_view text) {
    const std::string start = lowered(trimmed(text).substr(0, 20));
    const auto starts_with = [&](std::string_view prefix) { return start.starts_with(prefix); };
    return std::ranges::any_of(std::array{"postgresql://", "postgres://", "host=", "hostaddr=", "port=",
                                          "dbname=", "user=", "password=", "sslmode=", "service="},
                               starts_with);
}

SiteUrl SiteUrl::parse(std::string_view typed) {
    if (PlainServer::resembles(typed)) {
        throw Error{Reason::invalid_argument, "the address of a PostgreSQL server is no site's URL"}
            .with_hint("To pull from that server, use sync_connect(name, 'postgresql://...').");
    }
    std::string_view fragment = trimmed(typed);
    if (fragment.size() > max_url_bytes) {
        throw bad_url("it is too long");
    }
    const std::string_view place = trimmed(take_until(fragment, '#'));
    const Url parts = read_typed(place);
    if (parts.query()) {
        throw bad_url("it must not have a query");
    }

    SiteUrl url{.tls = parts.uses_tls(),
                .host = parts.host(),
                .port = parts.port(),
                .path = read_path(parts.path()),
                .pin = {}};
    if (place.find("://") == npos && fragment.empty() && names_loopback(url.host)) {
        url.tls = false;
        url.port = part_of(parts, CURLUPART_PORT) ? url.port : 80;
    }
    if (!fragment.empty()) {
        url.pin = read_pin(fragment);
    }
    if (url.pin && !url.tls) {
        throw bad_url("a certificate pin needs https://");
    }
    // Escapes make it grow, and what is stored must be readable again.
    if (url.text_with_pin().size() > max_url_bytes) {
        throw bad_url("it is too long");
    }
    return url;
}

SiteUrl SiteUrl::with_database(std::string_view name) const {
    SiteUrl url = *this;
    url.path += path_segment(name);
    return url;
}

std::string SiteUrl::authority() const {
    return authority_of(host, port, tls);
}

std::string SiteUrl::text() const {
    return server ? server->uri : fmt::format("{}://{}{}", tls ? "https" : "http", authority(), path);
}

std::string SiteUrl::text_with_pin() const {
    return pin ? fmt::format("{}#pin={}", text(), *pin) : text();
}

std::string SiteUrl::route(std::string_view name, std::string_view prefix) const {
    if (server) {
        throw Error{Reason::not_supported, "{} is a plain PostgreSQL server, and no site", text()}.with_hint(
            "That takes pg_peersync on the sender.");
    }
    return fmt::format("{}{}/sync/{}", text(), prefix, name);
}

std::string percent_encoded(std::string_view text) {
    return escaped(text, is_unreserved);
}

std::string percent_decoded(std::string_view text) {
    std::string result;
    while (!text.empty()) {
        unsigned char byte = 0;
        const bool escape =
            text.size() >= 3 && text.front() == '%' &&
            std::from_chars(text.begin() + 1, text.begin() + 3, byte, 16).ptr == text.begin() + 3;
        result += escape ? static_cast<char>(byte) : text.front();
        text.remove_prefix(escape ? 3 : 1);
    }
    return result;
}

std::optional<std::string> query_parameter(std::string_view query, std::string_view name) {
    while (!query.empty()) {
        std::string_view pair = take_until(query, '&');
        if (take_until(pair, '=') == name) {
            std::string value{pair};
            std::ranges::replace(value, '+', ' ');
            return percent_decoded(value);
        }
    }
    return std::nullopt;
}

} // namespace peersync::wire
