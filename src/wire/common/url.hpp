// This file reads and writes URLs. libcurl's parser is the only one, so no spelling of an address can mean
// one host to our checks and another to the connection.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

struct Curl_URL;

namespace peersync::wire {

/// What PhoenixKit sites put between their URL and `/sync/`.
constexpr std::string_view phoenix_kit_prefix = "/phoenix_kit";

/// An http or https URL without a user name, as libcurl has parsed it.
class Url {
public:
    /// Throws `invalid_argument`, and never repeats the text.
    explicit Url(const std::string& text);

    [[nodiscard]] bool uses_tls() const;
    /// In lower case; an IPv6 address has no brackets.
    [[nodiscard]] std::string host() const;
    [[nodiscard]] std::uint16_t port() const;
    /// The host, with the port unless it is the scheme's default.
    [[nodiscard]] std::string authority() const;
    // Both are still percent-encoded.
    [[nodiscard]] std::string path() const;
    [[nodiscard]] std::optional<std::string> query() const;

    /// For CURLOPT_CURLU.
    [[nodiscard]] Curl_URL* handle() const { return parts_.get(); }

private:
    std::unique_ptr<Curl_URL, void (*)(Curl_URL*)> parts_;
};

/// A PostgreSQL server that is reached through libpq, and needs no extension.
struct PlainServer {
    /// Whether a text is meant as libpq's URI or connection string, and so may hold a password.
    static bool resembles(std::string_view text);

    /// The form that store/site/server_address.hpp gives it, which has no password.
    std::string uri;
    /// The connection runs as a superuser, so it may use this server's own identity and files.
    bool is_superusers = false;

    bool operator==(const PlainServer&) const = default;
};

/// Where a site is. Every way to type one address gives the same `text()`.
struct SiteUrl {
    bool tls = true;
    /// In lower case; an IPv6 address has no brackets.
    std::string host;
    std::uint16_t port = 443;
    /// Empty, or percent-encoded segments that each start with a slash.
    std::string path;
    /// The SHA-256 of the public key of the site's certificate, in base64url.
    std::optional<std::string> pin;
    /// If this is set, the other members mean nothing. parse() never sets it, so a peer cannot.
    std::optional<PlainServer> server = {};

    /// Reads `[scheme://]host[:port][/path][#pin=...]`. Without a scheme it is http on loopback, else https.
    /// PhoenixKit's prefix and a route at the end are dropped. Throws `invalid_argument`.
    static SiteUrl parse(std::string_view typed);

    /// This URL with one more segment, which may be any text.
    [[nodiscard]] SiteUrl with_database(std::string_view name) const;

    /// The host, with the port unless it is the scheme's default.
    [[nodiscard]] std::string authority() const;
    /// The form to store, compare and show. It leaves out the pin.
    [[nodiscard]] std::string text() const;
    [[nodiscard]] std::string text_with_pin() const;
    /// The URL of a route such as `api/status`.
    [[nodiscard]] std::string route(std::string_view name, std::string_view prefix = {}) const;

    bool operator==(const SiteUrl&) const = default;
};

/// Escapes all but letters, digits and `-._~`.
std::string percent_encoded(std::string_view text);

/// A percent sign that starts no escape stands for itself.
std::string percent_decoded(std::string_view text);

/// The decoded value of the first `name=value` in a query string.
std::optional<std::string> query_parameter(std::string_view query, std::string_view name);

} // namespace peersync::wire
