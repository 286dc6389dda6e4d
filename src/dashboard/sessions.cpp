#include "dashboard/sessions.hpp"

#include "net/io/address.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/shared_state.hpp"
#include "policy/secret.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

namespace peersync::dashboard {
namespace {

constexpr std::chrono::days longest_session{30};

wire::SiteUrl url_for_browsers() {
    if (!pg::settings::dashboard()) {
        throw Error{Reason::permission_denied, "the dashboard is turned off"}.with_hint(
            "A superuser can set peersync.dashboard = on, and reload.");
    }
    const std::optional<wire::SiteUrl> url = url_of(store::this_site());
    if (const std::optional<std::string> problem = pg::listener_state().problem; problem || !url) {
        throw Error{Reason::worker_unavailable, "the dashboard cannot be served: {}",
                    problem.value_or("the site has no URL")}
            .with_hint("sync_get_config() shows the state of the listener.");
    }
    if (!url->tls && !net::names_loopback(url->host)) {
        throw Error{Reason::tls_required,
                    "beyond loopback the dashboard is served over TLS only, but the "
                    "site's URL is {}",
                    url->text()}
            .with_hint("Set peersync.tls, or give sync_enable() the https:// URL of a proxy.");
    }
    return *url;
}

} // namespace

std::string make_link(pg::Duration valid_for) {
    if (valid_for <= pg::Duration{} || valid_for > longest_session) {
        throw Error{Reason::invalid_argument, "valid_for must be above zero, and at most {} days",
                    longest_session.count()}
            .with_hint("An example: valid_for => '1 hour'.");
    }
    const wire::SiteUrl url = url_for_browsers();
    const std::string key = policy::new_token();
    const Oid login = pg::can_become(GetSessionUserId(), GetUserId()) ? GetSessionUserId() : InvalidOid;
    store::owner_query("DELETE FROM peersync.dashboard_session WHERE verifier IN (SELECT verifier"
                       " FROM peersync.dashboard_session WHERE expires_at < now() FOR UPDATE SKIP LOCKED)");
    store::owner_query("INSERT INTO peersync.dashboard_session (verifier, database, role, login, expires_at)"
                       " VALUES ($1, $2, peersync.reference_to($3), (SELECT peersync.reference_to(oid)"
                       " FROM pg_roles WHERE oid = $4 AND rolcanlogin), clock_timestamp() + $5)",
                       policy::sha256_hex(key), MyDatabaseId, GetUserId(), login, valid_for);
    store::audit({.action = "dashboard_link_made"});
    return url.route(fmt::format("{}open?key={}", route_prefix, key));
}

bool has_links() {
    return pg::settings::dashboard() &&
           store::owner_value<bool>("SELECT EXISTS (SELECT FROM peersync.dashboard_session"
                                    " WHERE database = $1 AND expires_at > now() - interval '1 day')",
                                    MyDatabaseId);
}

std::optional<std::string> open_link(std::string_view key) {
    std::string secret = policy::new_token();
    const pg::Rows opened =
        store::owner_query("UPDATE peersync.dashboard_session SET verifier = $1, is_opened = true"
                           " WHERE verifier = $2 AND NOT is_opened RETURNING 1",
                           policy::sha256_hex(secret), policy::sha256_hex(key));
    return !opened.empty() && role_of_session(secret) ? std::optional{std::move(secret)} : std::nullopt;
}

std::optional<Oid> role_of_session(std::string_view secret) {
    const pg::Rows found = store::owner_query(
        "SELECT peersync.role_of(role) AS role, l.oid AS login FROM peersync.dashboard_session"
        " LEFT JOIN pg_roles AS l ON l.oid = peersync.role_of(login)"
        " WHERE verifier = $1 AND is_opened AND database = $2 AND expires_at > clock_timestamp()"
        " AND (login IS NULL OR l.rolcanlogin AND coalesce(l.rolvaliduntil > now(), true)"
        " AND (l.rolsuper OR l.rolconnlimit <> 0) AND has_database_privilege(l.oid, database, 'CONNECT'))",
        policy::sha256_hex(secret), MyDatabaseId);
    const auto role = found.empty() ? std::nullopt : found.front().get<std::optional<Oid>>("role");
    return role && pg::can_become(found.front().get<std::optional<Oid>>("login").value_or(*role), *role)
               ? role
               : std::nullopt;
}

void end_session(std::string_view secret) {
    store::owner_query("UPDATE peersync.dashboard_session SET expires_at = least(expires_at, now())"
                       " WHERE verifier = $1 AND is_opened AND expires_at > now()",
                       policy::sha256_hex(secret));
}

} // namespace peersync::dashboard
