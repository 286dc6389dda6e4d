#include "receive/plan/pull_arguments.hpp"

#include "pg/core/jsonb.hpp"
#include "pg/sql/query.hpp"
#include "policy/table_name.hpp"
#include "store/history/labels.hpp"
#include "wire/stream/step_messages.hpp"

#include <cmath>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

using OptionalText = std::optional<std::string>;

/// Leaves `member` at its default if the argument is NULL.
template <class T>
void read_argument(const pg::Arguments& call, std::string_view name, T& member) {
    const pg::Value given = call.value(name);
    if (given.is_null) {
        return;
    }
    if constexpr (Keyword<T>) {
        member = parse_keyword<T>(given.as<std::string>(), name);
    } else {
        member = given.as<T>();
    }
}

ImportOptions import_options(const pg::Arguments& call, Strategy default_strategy) {
    ImportOptions options{.strategy = default_strategy};
    read_argument(call, "strategy", options.strategy);
    read_argument(call, "on_error", options.on_error);
    read_argument(call, "fire_triggers", options.fire_triggers);
    return options;
}

/// Reads the arguments that say which objects a call is about, and where they are here.
void read_scope(const pg::Arguments& call, PullArguments& arguments) {
    read_argument(call, "target", arguments.target);
    read_argument(call, "omit_columns", arguments.omit_columns);
    read_argument(call, "exclude", arguments.exclude);
}

/// PostgreSQL takes the object apart, since a number may be wider than a wire::Json's.
std::map<std::string, std::string> constants_in(const pg::Value& set_columns) {
    std::map<std::string, std::string> constants;
    if (set_columns.is_null) {
        return constants;
    }
    const auto wrong = [](std::string_view problem) {
        return Error{Reason::invalid_argument, "set_columns {}", problem}.with_hint(
            R"(An example: set_columns => '{{"branch": 7}}'.)");
    };
    if (!pg::JsonbNode{set_columns}.is_object()) {
        throw wrong("must be a JSON object with columns as its keys");
    }
    for (const pg::Row& row : pg::query("SELECT * FROM pg_catalog.jsonb_each_text($1)", set_columns)) {
        const auto key = row.get<std::string>("key");
        const auto value = row.get<OptionalText>("value");
        constants[key] = value ? *value
                               : throw wrong(fmt::format("has null for \"{}\", which is to be part of a key",
                                                         printable(key)));
    }
    return constants;
}

/// Reads the arguments that say which rows a call is about, and how they are fetched.
void read_row_scope(const pg::Arguments& call, PullArguments& arguments) {
    read_argument(call, "filter", arguments.filter);
    read_argument(call, "match_on", arguments.match_on);
    read_argument(call, "follow", arguments.follow);
    read_argument(call, "wait", arguments.wait);
    read_argument(call, "method", arguments.method);
    arguments.set_columns = constants_in(call.value("set_columns"));
}

void check_arguments(const PullArguments& arguments) {
    if (const double percent = arguments.options.max_delete_percent;
        std::isnan(percent) || percent < 0 || percent > 100) {
        throw Error{Reason::invalid_argument, "max_delete_percent must be between 0 and 100, not {}", percent}
            .with_hint("100 lets mirror delete every row.");
    }
    if (const Strategy strategy = arguments.options.strategy;
        arguments.version_column && strategy != Strategy::overwrite && strategy != Strategy::merge) {
        throw Error{Reason::invalid_argument, "version_column does not go with the strategy {}",
                    keyword_of(strategy)}
            .with_hint("Use overwrite or merge.");
    }
    if (policy::parse_table_patterns(arguments.tables).empty()) {
        throw Error{Reason::invalid_argument, "no table is named"}.with_hint(
            "Name the tables to pull, or '*' for all.");
    }
}

void check_step_options(const StepOptions& steps, bool in_steps) {
    constexpr std::int32_t max_workers = 32;
    if (steps.workers < 1 || steps.workers > max_workers) {
        throw Error{Reason::invalid_argument, "workers must be between 1 and {}, not {}", max_workers,
                    steps.workers}
            .with_hint("Each is a process here, and keeps one busy on the sender.");
    }
    if (steps.rows.value_or(wire::min_step_rows) < wire::min_step_rows) {
        throw Error{Reason::invalid_argument, "step_rows must be at least {}", wire::min_step_rows}.with_hint(
            "Leave it out, and the size of the job decides.");
    }
    if (!in_steps && (steps.workers > 1 || steps.rows)) {
        throw Error{Reason::invalid_argument, "{} needs in_steps", steps.rows ? "step_rows" : "workers"}
            .with_hint("Pass in_steps => true, if the job may commit in parts.");
    }
}

void refuse_what_needs_one_transaction(const PullArguments& arguments) {
    const auto refuse_if = [](bool is_asked_for, std::string_view what, std::string_view why) {
        if (is_asked_for) {
            throw Error{Reason::not_supported, "{} does not go with in_steps", what}
                .with_detail("{}", why)
                .with_hint("Run the job without in_steps.");
        }
    };
    refuse_if(arguments.options.strategy == Strategy::append, "the strategy append",
              "Rows get new keys, which the rows of later steps could not follow.");
    refuse_if(arguments.follow != wire::Follow::none, "follow", "A slice is worked out as a whole.");
    refuse_if(arguments.options.dry_run, "dry_run", "Each step builds on what earlier steps have written.");
}

/// An import's match_on is a list of columns in any spelling, or what sync_pull would take for its one table.
std::vector<std::string> match_columns(const pg::Arguments& call) {
    const std::string text{trimmed(call.get<OptionalText>("match_on").value_or(""))};
    const bool is_json = call.value("match_on").type == JSONBOID || text.starts_with('[') ||
                         text.find("\":") != std::string::npos;
    if (!is_json || text.empty()) {
        return policy::split_name_list(text);
    }
    try {
        const wire::Json json = wire::Json::parse(text);
        return match_columns_in(json.is_object() && json.members().size() == 1 ? json.members().front().second
                                                                               : json);
    } catch (const Error& error) {
        throw Error{Reason::invalid_argument, "cannot read match_on: {}", error.message}.with_hint(
            "An example: match_on => '[\"email\"]'.");
    }
}

} // namespace

std::vector<std::string> tables_argument(const pg::Arguments& call) {
    return call.value("tables").type == TEXTARRAYOID ? call.get<std::vector<std::string>>("tables")
                                                     : std::vector{call.get<std::string>("tables")};
}

PullArguments pull_arguments(const pg::Arguments& call, Strategy default_strategy) {
    PullArguments arguments{.tables = tables_argument(call),
                            .options = import_options(call, default_strategy)};
    read_argument(call, "create_missing", arguments.create_missing);
    read_argument(call, "alter_schema", arguments.alter_schema);
    read_argument(call, "copy_code", arguments.copy_code);
    read_argument(call, "version_column", arguments.version_column);
    arguments.label = store::label_in(call);
    read_scope(call, arguments);
    read_row_scope(call, arguments);
    read_argument(call, "max_delete_percent", arguments.options.max_delete_percent);
    // A NULL dry_run is an error, since it does not say whether to write.
    arguments.options.dry_run = call.get<bool>("dry_run");
    arguments.create_missing =
        arguments.create_missing || arguments.copy_code || arguments.alter_schema != AlterSchema::none;
    check_arguments(arguments);
    return arguments;
}

PullArguments job_arguments(const pg::Arguments& call, Strategy default_strategy) {
    PullArguments arguments = pull_arguments(call, default_strategy);
    bool in_steps = false;
    StepOptions steps;
    read_argument(call, "in_steps", in_steps);
    read_argument(call, "workers", steps.workers);
    read_argument(call, "step_rows", steps.rows);
    check_step_options(steps, in_steps);
    if (in_steps) {
        refuse_what_needs_one_transaction(arguments);
        arguments.steps = steps;
    }
    return arguments;
}

PullArguments diff_arguments(const pg::Arguments& call) {
    PullArguments arguments{
        .tables = tables_argument(call),
        .options = {
            .strategy = Strategy::mirror, .dry_run = true, .max_delete_percent = 100, .only_compares = true}};
    read_scope(call, arguments);
    read_row_scope(call, arguments);
    check_arguments(arguments);
    return arguments;
}

PullArguments schema_diff_arguments(const pg::Arguments& call) {
    PullArguments arguments{.tables = tables_argument(call),
                            .options = {.strategy = Strategy::overwrite},
                            .create_missing = true,
                            .alter_schema = AlterSchema::all};
    read_argument(call, "copy_code", arguments.copy_code);
    read_scope(call, arguments);
    check_arguments(arguments);
    return arguments;
}

ImportArguments import_arguments(const pg::Arguments& call) {
    return {.table = call.get<std::string>("table_name"),
            .records = call.get<pg::Value>("records"),
            .options = import_options(call, Strategy::skip),
            .match_on = match_columns(call)};
}

std::vector<std::string> match_columns_in(const wire::Json& value) {
    return value.is_string() ? policy::split_name_list(value.string()) : value.strings();
}

} // namespace peersync::receive
