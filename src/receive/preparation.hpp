// These functions lead from a pull's arguments to its request for rows. A pull calls each once, and a job in
// steps calls them again for the tables of each step.
#pragma once

#include "receive/plan/table_selection.hpp"
#include "receive/plan/target_locks.hpp"
#include "receive/schema/attachments.hpp"
#include "store/site/connections.hpp"

namespace peersync::receive {

/// Asks the peer for the tables that the arguments mean.
std::vector<ChosenTable> ask_for_tables(Peer& peer, const store::Connection& connection,
                                        const PullArguments& arguments, const std::string& known_stamp = {});

std::vector<policy::TableName> target_names(const std::vector<ChosenTable>& tables);

/// Plans each table for the target that `locks` has found under its name. `sender` is for messages.
std::vector<TablePlan> plan_tables(const std::vector<ChosenTable>& tables, const TargetLocks& locks,
                                   const Peer& peer, const std::string& sender,
                                   const PullArguments& arguments, const Attachments& attachments);

/// Returns the history's entry for a target, as yet without counts.
store::Transfer transfer_for(const Target& target);

/// The request has no attachments yet.
wire::RowsRequest rows_request(const ImportPlan& plan, const std::vector<ChosenTable>& tables,
                               const Peer& peer, wire::Follow follow, Method method);

/// Returns a line for each target that may refer to large objects which the peer does not send.
std::vector<std::string> large_objects_left_out(const ImportPlan& plan, const Peer& peer);

} // namespace peersync::receive
