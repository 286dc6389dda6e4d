// A scheduled pull keeps create_missing on, and nearly always finds the schemas as it left them. This unit
// remembers both sites' stamps from then, so that neither has to describe its schema until one of them
// differs.
#pragma once

#include "receive/plan/pull_arguments.hpp"

namespace peersync::receive {

struct SettledSchema {
    std::string senders_stamp;
    std::vector<std::string> left_out;
};

/// Returns nothing unless the catalogs here are as the last pull with such arguments left them.
std::optional<SettledSchema> find_settled_schema(std::int64_t connection_id, const PullArguments& arguments);

void keep_settled_schema(std::int64_t connection_id, const PullArguments& arguments,
                         const SettledSchema& settled);

} // namespace peersync::receive
