#include "api/registration.hpp"

#include "pg/core/report.hpp"
#include "receive/peer/peer_client.hpp"
#include "store/lifecycle/registrations.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"
#include "workers/ipc/local_client.hpp"

namespace peersync::api {
namespace {

using Text = std::optional<std::string>;

wire::Registration registration_for(const store::Connection& connection, const std::string& token,
                                    const Text& password) {
    store::require_enabled();
    const store::Site site = store::this_site();
    const std::optional<wire::SiteUrl> own_url = url_of(site);
    if (!own_url) {
        throw Error{Reason::invalid_argument, "this site has no URL"}.with_hint(
            "Set peersync.listen_addresses.");
    }
    return {.sender_url = *own_url,
            .name = site.name,
            .token = token,
            .password = password,
            .sender_key = store::sender_key_for(connection.site_url.value()),
            .replaces = !store::has_twin(connection)};
}

policy::Status deliver(const store::Connection& connection, const std::string& token, const Text& password) {
    workers::LocalClient client;
    const wire::SiteUrl& url = connection.site_url.value();
    receive::PeerClient peer{client, {.name = url.text(), .url = url, .credential = {}}};
    const wire::Json answer =
        peer.post(wire::register_route, registration_for(connection, token, password).to_json());
    return parse_keyword<policy::Status>(answer["connection_status"].string(),
                                         "status of the peer's connection");
}

} // namespace

std::string register_with_peer(const store::Connection& connection, const std::string& token,
                               const Text& password) {
    try {
        return keyword_of(deliver(connection, token, password));
    } catch (const Error& error) {
        // One that PostgreSQL raised, such as a cancel, leaves the transaction unusable.
        if (!error.reason) {
            throw;
        }
        pg::report(pg::Level::warning, "the connection was not registered: " + error.message,
                   error.full_detail(),
                   fmt::format("The invite still works with sync_connect() there. {}", error.hint));
        return std::string{registration_failed} + store::storable(error.message);
    }
}

} // namespace peersync::api
