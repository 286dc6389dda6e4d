// This unit makes the receiver connections that senders ask for by registering. Anyone can claim any URL, so
// a URL alone never lets a registration replace a connection.
//
// A sender whose transaction was rolled back has lost the token that it registered, and must be able to try
// again. So a pg_peersync sender also shows a key, the same each time for the same peer, and the first
// registration stores that key's hash here.
#pragma once

#include "store/site/connections.hpp"
#include "wire/common/pairing.hpp"

namespace peersync::store {

/// Returns the key that this site, as a sender, shows to the peer. Disabling sync changes the key.
std::string sender_key_for(const wire::SiteUrl& peer);

/// Whether another sender connection that is not revoked serves the same site.
bool has_twin(const Connection& connection);

/// Makes the receiver connection that a sender asks for. Throws `connection_exists` and
/// `too_many_registrations`.
Connection accept_registration(const wire::Registration& registration, bool approve,
                               const std::string& address);

} // namespace peersync::store
