#include "receive/plan/pull_arguments.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

using OptionalText = std::optional<std::string>;

template <Keyword Enum>
Enum keyword_argument(const pg::Arguments& call, std::string_view name, Enum if_null) {
    const auto text = call.get<OptionalText>(name);
    return text ? parse_keyword<Enum>(*text, name) : if_null;
}

ImportOptions import_options(const pg::Arguments& call, policy::Strategy default_strategy) {
    return {.strategy = keyword_argument(call, "strategy", default_strategy),
            .on_error = keyword_argument(call, "on_error", OnError::stop),
            .fire_triggers = call.get<std::optional<bool>>("fire_triggers")};
}

double delete_percent(const pg::Arguments& call) {
    const double percent =
        call.get<std::optional<double>>("max_delete_percent").value_or(ImportOptions{}.max_delete_percent);
    if (percent >= 0 && percent <= 100) {
        return percent;
    }
    throw Error{Reason::invalid_argument, "max_delete_percent must be between 0 and 100, not {}", percent}
        .with_hint("100 lets mirror delete every row.");
}

/// A list of columns in any spelling, or what sync_pull would take for this one table.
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

PullArguments pull_arguments(const pg::Arguments& call, Strategy default_strategy) {
    const bool tables_are_array = call.value("tables").type == TEXTARRAYOID;
    PullArguments arguments{.tables = tables_are_array ? call.get<std::vector<std::string>>("tables")
                                                       : std::vector{call.get<std::string>("tables")},
                            .options = import_options(call, default_strategy),
                            .filter = call.get<OptionalText>("filter"),
                            .create_missing = call.get<std::optional<bool>>("create_missing").value_or(false),
                            .target = call.value("target").as<wire::Json>(),
                            .omit_columns = call.get<std::optional<std::vector<std::string>>>("omit_columns")
                                                .value_or(std::vector<std::string>{}),
                            .match_on = call.value("match_on").as<wire::Json>(),
                            .follow = keyword_argument(call, "follow", wire::Follow::none),
                            .wait = call.get<std::optional<pg::Duration>>("wait").value_or(pg::Duration{}),
                            .method = keyword_argument(call, "method", Method::automatic)};
    // NULL is no answer to whether to write.
    arguments.options.dry_run = call.get<bool>("dry_run");
    arguments.options.max_delete_percent = delete_percent(call);
    if (policy::parse_table_patterns(arguments.tables).empty()) {
        throw Error{Reason::invalid_argument, "no table is named"}.with_hint(
            "Name the tables to pull, or '*' for all.");
    }
    return arguments;
}

ImportArguments import_arguments(const pg::Arguments& call) {
    return {.table = call.get<std::string>("table_name"),
            .records = call.get<pg::Value>("records"),
            .options = import_options(call, Strategy::skip),
            .match_on = match_columns(call)};
}

} // namespace peersync::receive
