// The arguments of a pull, and what they say about each of the sender's tables.
#pragma once

#include "receive/plan/options.hpp"
#include "wire/stream/stream_messages.hpp"

#include <chrono>

namespace peersync::receive {

struct PullArguments {
    std::vector<std::string> tables;
    ImportOptions options = {};
    /// A condition, or a JSON object of them by table.
    std::optional<std::string> filter = {};
    bool create_missing = false;
    wire::Json target = {};
    std::vector<std::string> omit_columns = {};
    wire::Json match_on = {};
    wire::Follow follow = wire::Follow::none;
    std::chrono::microseconds wait = {};
    Method method = Method::automatic;
};

struct ChosenTable {
    wire::TableDescription source;
    /// It may not exist yet.
    policy::TableName target;
    std::string filter = {};
    std::vector<std::string> omitted_columns = {};
    std::vector<std::string> match_on = {};
};

/// Throws if the peer offers a table that was not asked for, or an argument names one that is not there.
std::vector<ChosenTable> choose_tables(const PullArguments& arguments,
                                       const std::vector<policy::TablePattern>& patterns,
                                       std::vector<wire::TableDescription> offered);

/// Column names in a JSON array, or in a string that lists them.
std::vector<std::string> match_columns_in(const wire::Json& value);

} // namespace peersync::receive
