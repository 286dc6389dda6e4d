// sync_pull and sync_import_records.
#include "receive/pull.hpp"

#include "pg/function.hpp"
#include "receive/records.hpp"
#include "store/access.hpp"
#include "workers/local_clerk.hpp"
#include "workers/local_client.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::api {
namespace {

using OptionalText = std::optional<std::string>;

template <Keyword Enum>
Enum keyword_argument(const pg::Call& call, std::string_view name, Enum if_null) {
    const auto text = call.get<OptionalText>(name);
    return text ? parse_keyword<Enum>(*text, name) : if_null;
}

receive::ImportOptions import_options(const pg::Call& call, policy::Strategy default_strategy) {
    return {.strategy = keyword_argument(call, "strategy", default_strategy),
            .on_error = keyword_argument(call, "on_error", receive::OnError::stop),
            .fire_triggers = call.get<std::optional<bool>>("fire_triggers")};
}

double delete_percent(const pg::Call& call) {
    const double percent = call.get<std::optional<double>>("max_delete_percent")
                               .value_or(receive::ImportOptions{}.max_delete_percent);
    if (percent >= 0 && percent <= 100) {
        return percent;
    }
    throw Error{Reason::invalid_argument, "max_delete_percent must be between 0 and 100, not {}", percent}
        .with_hint("100 lets mirror delete every row.");
}

receive::PullArguments pull_arguments(const pg::Call& call, const store::Connection& connection) {
    const bool tables_are_array = call.value("tables").type == TEXTARRAYOID;
    receive::PullArguments arguments{
        .tables = tables_are_array ? call.get<std::vector<std::string>>("tables")
                                   : std::vector{call.get<std::string>("tables")},
        .options = import_options(call, connection.default_strategy),
        .filter = call.get<OptionalText>("filter"),
        .create_missing = call.get<std::optional<bool>>("create_missing").value_or(false),
        .target = call.value("target").as<wire::Json>(),
        .omit_columns = call.get<std::optional<std::vector<std::string>>>("omit_columns")
                            .value_or(std::vector<std::string>{}),
        .match_on = call.value("match_on").as<wire::Json>(),
        .follow = keyword_argument(call, "follow", wire::Follow::none),
        .wait = call.get<std::optional<pg::Duration>>("wait").value_or(pg::Duration{}),
        .method = keyword_argument(call, "method", receive::Method::automatic)};
    // NULL is no answer to whether to write.
    arguments.options.dry_run = call.get<bool>("dry_run");
    arguments.options.max_delete_percent = delete_percent(call);
    return arguments;
}

/// A list of columns in any spelling, or what sync_pull would take for this one table.
std::vector<std::string> match_columns(const pg::Call& call) {
    const std::string text{trimmed(call.get<OptionalText>("match_on").value_or(""))};
    const bool is_json = call.value("match_on").type == JSONBOID || text.starts_with('[') ||
                         text.find("\":") != std::string::npos;
    if (!is_json || text.empty()) {
        return policy::split_name_list(text);
    }
    try {
        const wire::Json json = wire::Json::parse(text);
        return receive::match_columns_in(
            json.is_object() && json.members().size() == 1 ? json.members().front().second : json);
    } catch (const Error& error) {
        throw Error{Reason::invalid_argument, "cannot read match_on: {}", error.message}.with_hint(
            "An example: match_on => '[\"email\"]'.");
    }
}

void add_result(pg::Call& call, const store::Transfer& transfer, bool dry_run) {
    const store::RowCounts& counts = transfer.counts.value();
    call.add_row(transfer.table_name, dry_run ? "dry_run" : "completed", counts.created, counts.updated,
                 counts.skipped, counts.deleted, counts.failed, transfer.bytes, transfer.uuid);
}

} // namespace

PEERSYNC_FUNCTION(sync_pull) {
    workers::LocalClient client;
    workers::LocalClerk clerk;
    const store::Connection connection = store::connection_to_pull_from(call.get<std::string>("connection"));
    const receive::PullArguments arguments = pull_arguments(call, connection);
    for (const store::Transfer& transfer :
         receive::pull(connection, call.get<OptionalText>("password"), arguments, client, clerk)) {
        add_result(call, transfer, arguments.options.dry_run);
    }
}

PEERSYNC_FUNCTION(sync_import_records) {
    store::require_access(store::Access::pull);
    const auto table = call.get<std::string>("table_name");
    add_result(call,
               receive::import_records(table, call.get<pg::Value>("records"),
                                       import_options(call, policy::Strategy::skip), match_columns(call)),
               false);
}

} // namespace peersync::api
