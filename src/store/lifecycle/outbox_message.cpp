#include "store/lifecycle/outbox_message.hpp"

#include "pg/server/shared_state.hpp"
#include "store/site/connections.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

namespace peersync::store {

void post_message(MessageKind kind, const Connection& connection, wire::Json body) {
    // A restored copy is disabled, and what is done to it must never reach the peers of the original.
    if (!this_site().enabled) {
        return;
    }
    // A plain server knows nothing of connections.
    if (connection.site_url.value().server) {
        return;
    }
    // The protocol calls our own URL `sender_url` when we tell, and `receiver_url` when we ask.
    const bool tells = kind == MessageKind::tell_status || kind == MessageKind::tell_deletion;
    body.set(tells ? "sender_url" : "receiver_url", own_url_text())
        .set("auth_token_hash", connection.credential.empty() ? connection.verifier : connection.credential);
    owner_query("INSERT INTO peersync.notice (kind, connection_id, site_url, body) VALUES ($1, $2, $3, $4)",
                keyword_of(kind), connection.id, connection.site_url.value().text_with_pin(), body);
    pg::request_maintenance_at_commit();
}

} // namespace peersync::store
