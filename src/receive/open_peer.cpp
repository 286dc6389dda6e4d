#include "receive/open_peer.hpp"

#include "receive/peer/stream_peer.hpp"
#include "receive/phoenix/peer.hpp"
#include "receive/plain/plain_peer.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

bool speaks_our_stream(const wire::Json& status) {
    const wire::Json versions = status["stream_versions"];
    return versions.is_array() && std::ranges::any_of(versions.elements(), [](const wire::Json& version) {
               return version.integer() == wire::stream_version;
           });
}

} // namespace

std::unique_ptr<Peer> open_peer(net::Client& client, const PeerAccess& access) {
    if (access.url.server) {
        return open_plain_peer(access);
    }
    PeerClient peer_client{client, access};
    if (!peer_client.is_peersync()) {
        return open_phoenix_peer(std::move(peer_client));
    }
    if (!speaks_our_stream(peer_client.status())) {
        throw Error{Reason::protocol_violation, "\"{}\" does not speak stream version {}", access.name,
                    wire::stream_version}
            .with_hint("Install the same release of pg_peersync on both sites.");
    }
    return std::make_unique<StreamPeer>(std::move(peer_client));
}

} // namespace peersync::receive
