// This unit runs one pull, from asking for the tables to writing the history. It changes everything or
// nothing, in the caller's transaction, and the history is true either way.
#pragma once

#include "net/io/http_interfaces.hpp"
#include "receive/importer.hpp"
#include "receive/peer/peer.hpp"
#include "receive/plan/table_selection.hpp"
#include "receive/schema/diff/change.hpp"
#include "store/background/pull_history.hpp"

namespace peersync::receive {

/// Returns how to reach the peer of a receiver connection. A password that is given wins over a stored one.
PeerAccess access_through(const store::Connection& connection,
                          const std::optional<std::string>& password = {});

store::PullHistory start_history(const store::Connection& connection, const PullArguments& arguments,
                                 store::AutonomousWriter& autonomous_writer);

/// Returns one transfer for each table. `autonomous_writer` commits new labels while the pull waits.
std::vector<store::Transfer> pull(const store::Connection& connection,
                                  const std::optional<std::string>& password, const PullArguments& arguments,
                                  net::Client& client, store::PullHistory& history,
                                  store::AutonomousWriter& autonomous_writer,
                                  const ImportStep& import = import_rows);

/// Returns what a pull with these arguments would find to differ in the schema. It changes nothing.
std::vector<SchemaChange> schema_differences(const store::Connection& connection, Peer& peer,
                                             const PullArguments& arguments);

/// Adds to the error of a pull that has been rolled back how the schemas differ, if that may be its cause.
/// `left_out` is what the pull could not copy of the schema.
void explain_by_schema(Error& error, Peer& peer, const store::Connection& connection, PullArguments arguments,
                       const std::vector<std::string>& left_out);

} // namespace peersync::receive
