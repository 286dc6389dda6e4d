// What the SQL arguments of a pull or an import mean, whether they are a call's or were stored with a job.
#pragma once

#include "pg/sql/arguments.hpp"
#include "receive/plan/table_selection.hpp"

namespace peersync::receive {

PullArguments pull_arguments(const pg::Arguments& call, Strategy default_strategy);

struct ImportArguments {
    std::string table;
    /// A jsonb.
    pg::Value records;
    ImportOptions options;
    std::vector<std::string> match_on;
};

ImportArguments import_arguments(const pg::Arguments& call);

} // namespace peersync::receive
