// This unit opens a session on a plain server. As in postgres_fdw, a connection that is not a superuser's
// gets in by its own password or not at all. No connection takes an option from this server's environment.
#pragma once

#include "receive/peer/peer.hpp"

struct pg_conn;

namespace peersync::receive {

using LibpqSession = std::unique_ptr<pg_conn, void (*)(pg_conn*)>;

/// Returns a session that never blocks, and whose client encoding is UTF8.
LibpqSession log_in(const PeerAccess& access);

} // namespace peersync::receive
