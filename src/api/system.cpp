// The site as a whole: on and off, its configuration, and who may use it.
#include "dashboard/sessions.hpp"
#include "pg/core/report.hpp"
#include "pg/server/shared_state.hpp"
#include "pg/sql/function.hpp"
#include "store/site/access.hpp"
#include "store/site/site.hpp"

namespace peersync::api {
namespace {

using Text = std::optional<std::string>;
using wire::Json;

Text text_of(const std::optional<wire::SiteUrl>& url) {
    return url ? Text{url->text()} : std::nullopt;
}

void warn_unless_serving() {
    const pg::ListenerState listener = pg::listener_state();
    if (!pg::is_preloaded()) {
        pg::report(pg::Level::warning, "sync is enabled, but this server can neither serve nor pull yet", {},
                   "Add pg_peersync to shared_preload_libraries, and restart the server.");
    } else if (listener.url && listener.problem) {
        pg::report(pg::Level::warning, "sync is enabled, but nothing is served: " + *listener.problem, {},
                   "Pulling from other sites works all the same.");
    }
}

} // namespace

PEERSYNC_FUNCTION(sync_enable) {
    store::require_access(store::Access::admin);
    const auto url = call.get<Text>("site_url");
    if (url && store::changes_site_url(*url)) {
        // Whoever sets the URL decides where the next invite sends its token.
        store::require_control_of_all_senders();
    }
    store::enable_site(url, call.get<Text>("site_name"));
    warn_unless_serving();
    call.set_result(text_of(url_of(store::this_site())));
}

PEERSYNC_FUNCTION(sync_disable) {
    store::require_access(store::Access::admin);
    store::disable_site();
}

PEERSYNC_FUNCTION(sync_enabled) {
    call.set_result(store::this_site().enabled);
}

PEERSYNC_FUNCTION(sync_get_config) {
    const store::Site site = store::this_site();
    const std::optional<wire::SiteUrl> url = url_of(site);
    const pg::ListenerState listener = pg::listener_state();
    call.set_result(Json::object({{"enabled", site.enabled},
                                  {"site_url", text_of(url)},
                                  {"site_name", site.name},
                                  {"certificate_pin", url ? url->pin : std::nullopt},
                                  {"incoming_mode", keyword_of(site.incoming_mode)},
                                  {"listener", Json::object({{"listening", !listener.problem},
                                                             {"url", text_of(listener.url)},
                                                             {"problem", listener.problem}})}}));
}

PEERSYNC_FUNCTION(sync_set_incoming_mode) {
    store::require_access(store::Access::admin);
    store::set_incoming_mode(
        parse_keyword<store::IncomingMode>(call.get<std::string>("mode"), "incoming mode"),
        call.get<Text>("password"));
}

PEERSYNC_FUNCTION(sync_dashboard) {
    store::require_access(store::Access::monitor);
    call.set_result(dashboard::make_link(call.get<pg::Duration>("valid_for")));
}

PEERSYNC_FUNCTION(sync_grant) {
    store::grant_access(store::role_named(call.get<std::string>("role")),
                        parse_keyword<store::Access>(call.get<std::string>("access"), "access"),
                        call.get<Text>("connection"));
}

} // namespace peersync::api
