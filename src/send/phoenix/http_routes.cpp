#include "send/phoenix/http_routes.hpp"

#include "send/phoenix/page_cursor.hpp"
#include "send/phoenix/records.hpp"
#include "send/phoenix/tables.hpp"
#include "wire/common/pairing.hpp"
#include "wire/phoenix/messages.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

namespace phoenix = wire::phoenix;
using wire::Json;

std::string table_name_in(const Json& request) {
    wire::require_fields(request, {"auth_token_hash", "table_name"});
    return request["table_name"].string();
}

Json key_object(const wire::TableDescription& table, const std::vector<std::string>& values) {
    Json key = Json::object();
    for (std::size_t i = 0; i < table.primary_key.size(); ++i) {
        key.set(table.primary_key[i], values.at(i));
    }
    return key;
}

policy::Strategy strategy_in(const Json& request) {
    return parse_keyword<policy::Strategy>(request["conflict_strategy"].optional_string().value_or("skip"),
                                           "conflict_strategy");
}

/// PhoenixKitSync's receivers say `paged` if they page. Its 0.1.0 does not, and ignores `has_more`.
bool reads_one_page(const Exchange& exchange) {
    return exchange.user_agent.starts_with("PhoenixKit-Sync/") && !exchange.body["paged"].flag();
}

Records read_after(Gate& gate, const wire::TableDescription& table, RecordsWanted wanted, const Json& after) {
    if (after.is_null()) {
        return read_records(gate, table, std::move(wanted));
    }
    const bool has_filter = wanted.filter.has_value();
    const wire::Condition later = rows_after(after, table);
    wanted.filter = has_filter ? wire::Condition{.operands = {*wanted.filter, later}} : later;
    try {
        return read_records(gate, table, std::move(wanted));
    } catch (Error& error) {
        if (error.reason == Reason::invalid_filter && !has_filter) {
            error.reason = Reason::invalid_cursor;
        }
        throw;
    }
}

} // namespace

void serve_table_list(Exchange& exchange) {
    exchange.gate.admit(exchange.credentials());
    const std::vector<wire::TableDescription> tables = offered_tables(exchange.gate);
    const Json wants_checksums = exchange.body["include_checksums"];
    const auto sums = wants_checksums.is_null()   ? free_checksums(exchange.gate, tables)
                      : wants_checksums.boolean() ? checksums(exchange.gate, tables)
                                                  : std::vector<std::optional<std::string>>(tables.size());
    Json list = Json::array();
    for (std::size_t i = 0; i < tables.size(); ++i) {
        std::vector<std::string> parents;
        std::ranges::transform(tables[i].depends_on, std::back_inserter(parents), phoenix::name_of);
        list.push_back(Json::object({{"name", phoenix::name_of(tables[i].name)},
                                     {"row_count", tables[i].row_count},
                                     {"size_bytes", tables[i].size_bytes},
                                     {"checksum", sums[i]},
                                     {"depends_on", parents}}));
    }
    exchange.reply(Json::object({{"success", true}, {"tables", list}}));
}

void serve_table_schema(Exchange& exchange) {
    const std::string name = table_name_in(exchange.body);
    exchange.gate.admit(exchange.credentials());
    exchange.reply(
        Json::object({{"success", true}, {"schema", schema_json(described_table(exchange.gate, name))}}));
}

void serve_table_records(Exchange& exchange) {
    const Json& request = exchange.body;
    const std::string name = table_name_in(request);
    exchange.gate.admit(exchange.credentials(), DownloadCharge::by_the_hour);
    const wire::TableDescription table = described_table(exchange.gate, name);
    const std::int64_t most =
        std::min<std::int64_t>(phoenix::max_preview_rows, exchange.gate.connection().batch_rows);
    const Records records = read_records(exchange.gate, table,
                                         {.page = {.limit = number_in(request, "limit", 10, 1, most),
                                                   .offset = number_in(request, "offset", 0, 0),
                                                   .form = wire::RecordForm::phoenix_routes},
                                          .filter = key_filter(request, table)});
    exchange.responder.reply({}, with_records(Json::object({{"success", true}}), "records", records));
}

void serve_pull_data(Exchange& exchange) {
    const Json& request = exchange.body;
    const std::string name = table_name_in(request);
    const std::optional<PageCursor> cursor = PageCursor::in(request);
    Gate& gate = exchange.gate;
    gate.admit(exchange.credentials(), cursor ? DownloadCharge::made : DownloadCharge::due);

    const wire::TableDescription table = described_table(gate, name);
    if (table.primary_key.empty()) {
        throw Error{Reason::no_primary_key, "table \"{}\" has no primary key to page by", printable(name)}
            .with_hint(
                "Read it with table-records, or with sync_pull(). A key under a mask in SQL counts as none.");
    }
    const std::optional<wire::Condition> filter = key_filter(request, table);
    const Records records = read_after(gate, table,
                                       {.page = {.limit = {},
                                                 .piece = gate.connection().batch_rows,
                                                 .form = wire::RecordForm::phoenix_routes},
                                        .filter = filter,
                                        .strategy = strategy_in(request),
                                        .is_approved = cursor && cursor->is_approved,
                                        .must_be_whole = reads_one_page(exchange)},
                                       cursor ? cursor->after : request["after"]);

    Json answer = Json::object({{"success", true},
                                {"table", name},
                                {"has_more", records.more_after.has_value()},
                                {"filtered", filter.has_value()}});
    if (records.more_after) {
        const PageCursor next{.after = key_object(table, *records.more_after),
                              .is_approved = records.was_approved};
        answer.set("truncated", true).set("next_after", next.after).set("cursor", next.signed_for(request));
    }
    exchange.responder.reply({}, with_records(answer, "data", records));
}

} // namespace peersync::send
