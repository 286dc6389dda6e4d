#include "store/site/site.hpp"

#include "pg/server/shared_state.hpp"
#include "policy/secret.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/slice_settings.hpp"

namespace peersync::store {
namespace {

std::string database_name() {
    return owner_value<std::string>("SELECT current_database()");
}

bool is_enabled() {
    return !owner_query_latest("SELECT FROM peersync.activation WHERE database = $1", MyDatabaseId).empty();
}

void set_site_column(std::string_view column, const std::optional<std::string>& value) {
    owner_query(fmt::format("INSERT INTO peersync.site ({0}) VALUES (nullif($1, ''))"
                            " ON CONFLICT (is_the_site) DO UPDATE SET {0} = excluded.{0}",
                            column),
                value);
}

std::string stored_form_of_url(const std::string& typed) {
    return trimmed(typed).empty() ? "" : wire::SiteUrl::parse(typed).text_with_pin();
}

} // namespace

Site this_site() {
    const pg::Row row = owner_query("SELECT site_url, coalesce(site_name, current_database()) AS site_name,"
                                    " incoming_mode FROM (SELECT) AS always LEFT JOIN peersync.site ON true")
                            .at(0);
    Site site{.enabled = is_enabled(), .name = row.get<std::string>("site_name"), .chosen_url = {}};
    if (!row.value("incoming_mode").is_null) {
        site.incoming_mode = keyword_in<IncomingMode>(row, "incoming_mode");
    }
    if (!row.value("site_url").is_null) {
        site.chosen_url = wire::SiteUrl::parse(row.get<std::string>("site_url"));
    }
    return site;
}

std::optional<wire::SiteUrl> url_of(const Site& site) {
    const std::optional<wire::SiteUrl> listener = pg::listener_state().url;
    if (!site.chosen_url) {
        return listener ? std::optional{listener->with_database(database_name())} : std::nullopt;
    }
    wire::SiteUrl url = *site.chosen_url;
    // On another port it is a proxy that answers, with a certificate of its own.
    if (!url.pin && url.tls && listener && listener->port == url.port) {
        url.pin = listener->pin;
    }
    return url;
}

std::string own_url_text() {
    const std::optional<wire::SiteUrl> url = url_of(this_site());
    return url ? url->text() : "https://unlisted.invalid";
}

std::string site_signature(std::string_view text) {
    require_enabled();
    return policy::signature_of(
        text,
        owner_value<std::string>("SELECT secret FROM peersync.activation WHERE database = $1", MyDatabaseId));
}

void require_enabled() {
    if (!is_enabled()) {
        throw Error{Reason::sync_disabled, "sync is disabled in database \"{}\"", database_name()}.with_hint(
            "An admin turns it on there with SELECT sync_enable().");
    }
}

bool changes_site_url(const std::string& url) {
    const std::optional<wire::SiteUrl> old = this_site().chosen_url;
    return stored_form_of_url(url) != (old ? old->text_with_pin() : "");
}

void enable_site(const std::optional<std::string>& url, const std::optional<std::string>& name) {
    wire::Json details = wire::Json::object();
    if (url) {
        const std::string clean = stored_form_of_url(*url);
        set_site_column("site_url", clean);
        details.set("site_url", clean);
    }
    if (name) {
        const std::string clean = printable(trimmed(*name));
        set_site_column("site_name", clean);
        details.set("site_name", clean);
    }
    const bool was_off =
        !owner_query("INSERT INTO peersync.activation VALUES ($1) ON CONFLICT DO NOTHING RETURNING 1",
                     MyDatabaseId)
             .empty();
    if (was_off || url || name) {
        audit({.action = was_off ? "sync_enabled" : "site_updated", .details = details});
    }
    // A dump may have been restored without its privileges.
    update_mask_privileges();
    pg::request_maintenance_at_commit();
}

void disable_site() {
    if (!owner_query("DELETE FROM peersync.activation WHERE database = $1 RETURNING 1", MyDatabaseId)
             .empty()) {
        audit({.action = "sync_disabled"});
    }
}

void set_incoming_mode(IncomingMode mode, const std::optional<std::string>& password) {
    const bool needs_password = mode == IncomingMode::require_password;
    if (needs_password && password.value_or("").empty()) {
        throw Error{Reason::invalid_argument, "incoming mode \"require_password\" needs a password"}
            .with_hint("Give it as the second argument.");
    }
    if (!needs_password && password) {
        throw Error{Reason::invalid_argument, "incoming mode \"{}\" takes no password", keyword_of(mode)}
            .with_hint("Leave it out, or use the mode require_password.");
    }
    set_site_column("incoming_mode", keyword_of(mode));
    set_site_column("incoming_password_hash", password ? policy::hash_password(*password) : "");
    audit({.action = "incoming_mode_set", .details = wire::Json::object({{"mode", keyword_of(mode)}})});
}

bool is_incoming_password(std::string_view password) {
    const auto hash =
        owner_value<std::optional<std::string>>("SELECT incoming_password_hash FROM peersync.site");
    return hash && policy::password_matches(*hash, password);
}

} // namespace peersync::store
