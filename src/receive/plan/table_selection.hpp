// This unit applies a pull's arguments to the tables that the sender offers. A table is chosen only if the
// caller asked for it, or if this database's own foreign keys tie it to a table that the caller asked for.
#pragma once

#include "receive/plan/pull_arguments.hpp"

namespace peersync::receive {

struct ChosenTable {
    wire::TableDescription source;
    /// It may not exist yet.
    policy::TableName target;
    std::string filter = {};
    std::vector<std::string> omitted_columns = {};
    std::vector<std::string> match_on = {};
    /// The values of set_columns, by the names of the target's columns.
    std::map<std::string, std::string> constants = {};
};

/// Throws if the peer offers a table that was not asked for, or an argument names one that is not there.
std::vector<ChosenTable> choose_tables(std::int64_t connection_id, const PullArguments& arguments,
                                       const std::vector<policy::TablePattern>& patterns,
                                       std::vector<wire::TableDescription> offered);

} // namespace peersync::receive
