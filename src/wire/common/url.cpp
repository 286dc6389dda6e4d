#include "wire/common/url.hpp"

#include "base/error.hpp"
#include "base/text.hpp"
#include "wire/common/base64.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <charconv>

namespace peersync::wire {
namespace {

constexpr auto npos = std::string_view::npos;
constexpr std::size_t max_url_bytes = 2000;
constexpr std::size_t pin_bytes = 32;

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

std::uint16_t default_port(bool tls) {
    return tls ? 443 : 80;
}

bool names_loopback(const std::string& host) {
    in_addr address{};
    return host == "localhost" || host == "::1" ||
           (inet_pton(AF_INET, host.c_str(), &address) == 1 && host.starts_with("127."));
}

std::optional<bool> take_scheme(std::string_view& text) {
    const std::size_t end = text.find("://");
    if (end == npos) {
        return std::nullopt;
    }
    const std::string scheme = lowered(text.substr(0, end));
    if (scheme != "http" && scheme != "https") {
        throw bad_url("it must start with https:// or http://");
    }
    text.remove_prefix(end + 3);
    return scheme == "https";
}

std::string ipv6_host(std::string_view text) {
    in6_addr address{};
    if (inet_pton(AF_INET6, std::string{text}.c_str(), &address) != 1) {
        throw bad_url("what is in brackets is no IPv6 address");
    }
    std::array<char, INET6_ADDRSTRLEN> shortest{};
    return inet_ntop(AF_INET6, &address, shortest.data(), shortest.size());
}

std::string named_host(std::string_view text) {
    if (text.empty()) {
        throw bad_url("it names no host");
    }
    const auto fits = [](char c) { return is_unreserved(c) || static_cast<unsigned char>(c) >= 0x80; };
    if (!std::ranges::all_of(text, fits) || trimmed(text) != text) {
        throw bad_url("its host has a character that no host name has");
    }
    return lowered(text);
}

/// Leaves the port in `authority`.
std::string take_host(std::string_view& authority) {
    if (authority.find('@') != npos) {
        throw bad_url("it must not hold a user name or a password");
    }
    if (!authority.starts_with('[')) {
        if (std::ranges::count(authority, ':') > 1) {
            throw bad_url("an IPv6 address goes in brackets, as in https://[2001:db8::1]:7432");
        }
        return named_host(take_until(authority, ':'));
    }
    std::string host = ipv6_host(take_until(authority, ']').substr(1));
    authority.remove_prefix(authority.starts_with(':') ? 1 : 0);
    return host;
}

std::uint16_t read_port(std::string_view text) {
    std::uint16_t port = 0;
    const auto [end, failure] = std::from_chars(text.begin(), text.end(), port);
    if (failure != std::errc{} || end != text.end() || port == 0) {
        throw bad_url("its port is not a number from 1 to 65535");
    }
    return port;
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

SiteUrl SiteUrl::parse(std::string_view typed) {
    std::string_view fragment = trimmed(typed);
    if (fragment.size() > max_url_bytes) {
        throw bad_url("it is too long");
    }
    std::string_view rest = trimmed(take_until(fragment, '#'));
    if (rest.find('?') != npos) {
        throw bad_url("it must not have a query");
    }
    const std::optional<bool> scheme_is_tls = take_scheme(rest);
    std::string_view authority = take_until(rest, '/');
    if (!scheme_is_tls && authority.find_first_of(".:") == npos && lowered(authority) != "localhost") {
        throw bad_url("it must start with https:// or http://");
    }

    SiteUrl url;
    url.host = take_host(authority);
    url.tls = scheme_is_tls.value_or(!fragment.empty() || !names_loopback(url.host));
    url.port = authority.empty() ? default_port(url.tls) : read_port(authority);
    url.path = read_path(rest);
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
    const std::string name = host.find(':') == npos ? host : fmt::format("[{}]", host);
    return port == default_port(tls) ? name : fmt::format("{}:{}", name, port);
}

std::string SiteUrl::text() const {
    return fmt::format("{}://{}{}", tls ? "https" : "http", authority(), path);
}

std::string SiteUrl::text_with_pin() const {
    return pin ? fmt::format("{}#pin={}", text(), *pin) : text();
}

std::string SiteUrl::route(std::string_view name, std::string_view prefix) const {
    return fmt::format("{}{}/sync/{}", text(), prefix, name);
}

std::string percent_encoded(std::string_view text) {
    std::string result;
    for (const char c : text) {
        result += is_unreserved(c) ? std::string{c} : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
    return result;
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
