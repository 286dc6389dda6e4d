// This unit keeps what concerns the database as a whole site: its name, its URL and whether sync is enabled.
// A restored dump or a copy of a template is never enabled until somebody calls sync_enable() in it.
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

/// Returns where peers reach the site, with its certificate's pin. A site with no listener and no chosen URL
/// has none.
std::optional<wire::SiteUrl> url_of(const Site& site);

/// Returns the site's URL for a request to a peer. The protocol needs one, so a site without a URL gets a
/// placeholder.
std::string own_url_text();

/// Returns a signature that only this site can make, until sync is disabled. Throws `sync_disabled`.
std::string site_signature(std::string_view text);

/// Throws `sync_disabled`. Sees a sync_disable() as soon as it commits.
void require_enabled();

/// Whether enable_site() with this URL would change where invites lead.
bool changes_site_url(const std::string& url);

/// An unset argument leaves its setting as it was, and an empty argument restores the default.
void enable_site(const std::optional<std::string>& url, const std::optional<std::string>& name);
void disable_site();
void set_incoming_mode(IncomingMode mode, const std::optional<std::string>& password);
bool is_incoming_password(std::string_view password);

} // namespace peersync::store
