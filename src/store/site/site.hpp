// This database as a site.
#pragma once

#include "base/keyword.hpp"
#include "wire/common/url.hpp"

namespace peersync::store {

/// What becomes of a peer's request to register a connection.
enum class IncomingMode { auto_accept, require_approval, require_password, deny_all };

constexpr auto keywords(IncomingMode /*unused*/) {
    return std::array{"auto_accept", "require_approval", "require_password", "deny_all"};
}

struct Site {
    bool enabled = false;
    std::string name;
    IncomingMode incoming_mode = IncomingMode::require_approval;
    std::optional<wire::SiteUrl> chosen_url;
};

Site this_site();

/// Where peers reach the site, with the pin that they need. Unset if it has no listener and no chosen URL.
std::optional<wire::SiteUrl> url_of(const Site& site);

/// The URL as requests to peers give it. A site that only pulls has none, but the protocol wants one.
std::string own_url_text();

/// A signature that only this site can make, until sync is disabled. Throws `sync_disabled`.
std::string site_signature(std::string_view text);

/// Throws `sync_disabled`. Sees a sync_disable() as soon as it commits.
void require_enabled();

/// An unset argument stays as it was; an empty one goes back to its default.
void enable_site(const std::optional<std::string>& url, const std::optional<std::string>& name);
void disable_site();
void set_incoming_mode(IncomingMode mode, const std::optional<std::string>& password);
bool is_incoming_password(std::string_view password);

} // namespace peersync::store
