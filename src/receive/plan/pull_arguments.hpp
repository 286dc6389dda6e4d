// This unit reads the SQL arguments of a pull or an import, whether a call gives them or a job has stored
// them. NULL stands for the default, since auto-sync and the jobs of older versions do not store every
// argument.
#pragma once

#include "pg/sql/arguments.hpp"
#include "receive/plan/options.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::receive {

/// How a job that commits in steps divides its work.
struct StepOptions {
    std::int32_t workers = 1;
    /// About so many rows make a step. If this is unset, the size of the job decides.
    std::optional<std::int64_t> rows = {};
};

/// A new argument is a member here, with its default, and one line in pull_arguments().
struct PullArguments {
    std::vector<std::string> tables;
    ImportOptions options = {};
    /// One condition, or a JSON object with a condition for each table.
    std::optional<std::string> filter = {};
    bool create_missing = false;
    wire::Json target = {};
    std::vector<std::string> omit_columns = {};
    wire::Json match_on = {};
    wire::Follow follow = wire::Follow::none;
    pg::Duration wait = {};
    Method method = Method::automatic;
    AlterSchema alter_schema = AlterSchema::none;
    bool copy_code = false;
    std::vector<std::string> exclude = {};
    std::optional<std::string> label = {};
    /// The values as text, by entries such as `branch` or `sale.branch`.
    std::map<std::string, std::string> set_columns = {};
    std::optional<std::string> version_column = {};
    /// Only a job has this, and only with in_steps.
    std::optional<StepOptions> steps = {};
};

/// Reads the argument `tables`, which is an array or a list in text.
std::vector<std::string> tables_argument(const pg::Arguments& call);

PullArguments pull_arguments(const pg::Arguments& call, Strategy default_strategy);
/// Reads the arguments of sync_pull_async(), which has a few more.
PullArguments job_arguments(const pg::Arguments& call, Strategy default_strategy);

/// Reads the arguments of sync_diff(), as those of the dry run of a mirror.
PullArguments diff_arguments(const pg::Arguments& call);

/// Reads the arguments of sync_schema_diff(), as those of the pull that would mend every difference.
PullArguments schema_diff_arguments(const pg::Arguments& call);

struct ImportArguments {
    std::string table;
    /// The records stay a jsonb, since their numbers may be wider than a wire::Json's.
    pg::Value records;
    ImportOptions options;
    std::vector<std::string> match_on;
};

ImportArguments import_arguments(const pg::Arguments& call);

/// Returns the column names in a JSON array, or in a string that lists them.
std::vector<std::string> match_columns_in(const wire::Json& value);

} // namespace peersync::receive
