// Receiver connections that senders make here, by registering.
//
// Anyone can claim any URL, so a registration never replaces a connection on the strength of that. But a
// sender whose transaction was rolled back has lost the token that it registered, and must be able to try
// again. So our senders also show a key, the same each time for the same peer, which the first registration
// leaves here.
#pragma once

#include "store/site/connections.hpp"
#include "wire/common/pairing.hpp"

namespace peersync::store {

/// As the sender: the key that this site shows to that peer. It changes if sync is disabled.
std::string sender_key_for(const wire::SiteUrl& peer);

/// As the sender: whether another connection that is not revoked serves the same site.
bool has_twin(const Connection& connection);

/// As the receiver. Throws `connection_exists` and `too_many_registrations`.
Connection accept_registration(const wire::Registration& registration, bool approve,
                               const std::string& address);

} // namespace peersync::store
