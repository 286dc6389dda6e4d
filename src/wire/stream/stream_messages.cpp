#include "wire/stream/stream_messages.hpp"

namespace peersync::wire {
namespace {

void check_version(const Json& message) {
    if (const std::int64_t version = message["version"].integer(); version != stream_version) {
        throw Error{Reason::protocol_violation, "stream version {} is not supported", version}.with_hint(
            "Update pg_peersync on the site that has the older release.");
    }
}

Follow follow_in(const Json& message) {
    return parse_keyword<Follow>(message["follow"].optional_string().value_or("none"), "follow");
}

std::vector<std::string> strings_in(const Json& list) {
    return list.is_null() ? std::vector<std::string>{} : list.strings();
}

/// The sender holds each of these names against each of its tables. An element may be a list itself.
std::vector<std::string> few_names_in(const Json& list) {
    constexpr std::size_t max_names = 10'000;
    std::vector<std::string> elements = strings_in(list);
    std::size_t names = 0;
    for (const std::string& element : elements) {
        names += 1 + std::ranges::count(element, ',');
    }
    if (names > max_names) {
        throw Error{Reason::request_too_large, "a list in the request has more than {} names", max_names}
            .with_hint("Use patterns in exclude, such as 'audit.*', or name the tables that you want.");
    }
    return elements;
}

Page page_from_json(const Json& json) {
    const Page page{.limit = json["limit"].optional_integer(), .offset = json["offset"].integer()};
    if (page.limit.value_or(0) < 0 || page.offset < 0) {
        throw Error{Reason::invalid_argument, "the limit and the offset of a page must not be negative"};
    }
    return page;
}

TableRequest table_from_json(const Json& json) {
    TableRequest table{.name = table_name_from_json(json),
                       .columns = {},
                       .filter_text = json["filter_text"].optional_string().value_or(""),
                       .is_reached = json["reached"].flag()};
    for (const Json& column : json["columns"].elements()) {
        table.columns.push_back({.name = identifier_from_json(column["name"]),
                                 .type = column["type"].string(),
                                 .is_binary = column["binary"].flag(),
                                 .has_amounts = column["amounts"].flag()});
    }
    if (const Json filter = json["filter"]; !filter.is_null() && !table.is_reached) {
        table.filter = Condition::from_json(filter);
    }
    if (const Json page = json["page"]; !page.is_null()) {
        table.page = page_from_json(page);
    }
    if (const Json comparison = json["compare"]; !comparison.is_null() && !table.page) {
        table.comparison = {.key = comparison["key"].string(),
                            .shares_encoding = comparison["shares_encoding"].flag(),
                            .round = comparison["round"].optional_integer(),
                            .is_lasting = comparison["lasting"].flag()};
    }
    return table;
}

Json table_to_json(const TableRequest& table) {
    Json columns = Json::array();
    for (const ColumnRequest& column : table.columns) {
        columns.push_back(Json::object({{"name", column.name},
                                        {"type", column.type},
                                        {"binary", column.is_binary},
                                        {"amounts", column.has_amounts}}));
    }
    Json json = table_name_to_json(table.name).set("columns", columns);
    if (table.filter) {
        json.set("filter", table.filter->to_json()).set("filter_text", table.filter_text);
    }
    if (table.comparison) {
        json.set("compare", Json::object({{"key", table.comparison->key},
                                          {"shares_encoding", table.comparison->shares_encoding},
                                          {"round", table.comparison->round},
                                          {"lasting", table.comparison->is_lasting}}));
    }
    if (table.is_reached) {
        json.set("reached", true);
    }
    if (table.page) {
        json.set("page", Json::object({{"limit", table.page->limit}, {"offset", table.page->offset}}));
    }
    return json;
}

} // namespace

TablesRequest TablesRequest::from_json(const Json& json) {
    check_version(json);
    return {.patterns = json["tables"].strings(),
            .depth = parse_keyword<Depth>(json["depth"].string(), "depth"),
            .follow = follow_in(json),
            .exclusions = few_names_in(json["exclude"]),
            .takes_objects = json["objects"].flag(),
            .wants_code = json["code"].flag(),
            .known_stamp = json["known_stamp"].optional_string().value_or("")};
}

Json TablesRequest::to_json() const {
    return Json::object({{"version", stream_version},
                         {"tables", patterns},
                         {"depth", keyword_of(depth)},
                         {"follow", keyword_of(follow)},
                         {"exclude", exclusions},
                         {"objects", takes_objects},
                         {"code", wants_code},
                         {"known_stamp", known_stamp}});
}

TablesAnswer TablesAnswer::from_json(const Json& json) {
    check_version(json);
    TablesAnswer answer{.encoding = json["encoding"].string(), .tables = {}};
    for (const Json& table : json["tables"].elements()) {
        answer.tables.push_back(TableDescription::from_json(table));
    }
    if (const Json excluded = json["excluded"]; !excluded.is_null()) {
        std::ranges::transform(excluded.elements(), std::back_inserter(answer.excluded),
                               table_name_from_json);
    }
    if (const Json schema = json["schema"]; !schema.is_null()) {
        answer.schema = SchemaDescription::from_json(schema);
    }
    answer.has_attachments = json["attachments"].flag();
    answer.has_rounds = json["rounds"].flag();
    return answer;
}

Json TablesAnswer::to_json() const {
    Json list = Json::array();
    for (const TableDescription& table : tables) {
        list.push_back(table.to_json());
    }
    Json names = Json::array();
    for (const policy::TableName& name : excluded) {
        names.push_back(table_name_to_json(name));
    }
    return Json::object({{"success", true},
                         {"version", stream_version},
                         {"encoding", encoding},
                         {"tables", list},
                         {"excluded", names},
                         {"schema", schema ? schema->to_json() : Json{}},
                         {"attachments", has_attachments},
                         {"rounds", has_rounds}});
}

RowsRequest RowsRequest::from_json(const Json& json) {
    check_version(json);
    RowsRequest request{.encoding = json["encoding"].string(),
                        .purpose = parse_keyword<Purpose>(json["purpose"].string(), "purpose"),
                        .strategy = parse_keyword<policy::Strategy>(json["strategy"].string(), "strategy"),
                        .follow = follow_in(json),
                        .takes_padding = json["padding"].flag()};
    for (const Json& table : json["tables"].elements()) {
        request.tables.push_back(table_from_json(table));
    }
    if (const Json wanted = json["attachments"]; !wanted.is_null()) {
        request.attachments = {.patterns = strings_in(wanted["tables"]),
                               .exclusions = few_names_in(wanted["exclude"]),
                               .extension_tables = few_names_in(wanted["extension_tables"]),
                               .is_for_copy = wanted["copy"].flag()};
    }
    return request;
}

Json RowsRequest::to_json() const {
    Json list = Json::array();
    for (const TableRequest& table : tables) {
        list.push_back(table_to_json(table));
    }
    Json json = Json::object({{"version", stream_version},
                              {"encoding", encoding},
                              {"purpose", keyword_of(purpose)},
                              {"strategy", keyword_of(strategy)},
                              {"follow", keyword_of(follow)},
                              {"padding", takes_padding},
                              {"tables", list}});
    if (attachments) {
        json.set("attachments", Json::object({{"tables", attachments->patterns},
                                              {"exclude", attachments->exclusions},
                                              {"extension_tables", attachments->extension_tables},
                                              {"copy", attachments->is_for_copy}}));
    }
    return json;
}

} // namespace peersync::wire
