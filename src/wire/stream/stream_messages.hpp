// These are the requests and answers of the stream protocol, which docs/stream.md describes. A reader ignores
// members that it does not know, so a new member must be optional unless `stream_version` changes. Each
// request also carries `auth_token_hash` and perhaps `password`, like those of the JSON routes.
#pragma once

#include "policy/strategy.hpp"
#include "wire/common/condition.hpp"
#include "wire/common/table_description.hpp"
#include "wire/stream/schema_objects.hpp"

namespace peersync::wire {

constexpr std::int64_t stream_version = 1;
constexpr std::string_view tables_route = "api/stream/tables";
constexpr std::string_view rows_route = "api/stream/rows";
constexpr std::string_view dropped_route = "api/stream/dropped";
constexpr std::string_view stream_content_type = "application/vnd.peersync.stream";

enum class Depth {
    /// Row counts and sizes, but no columns.
    summary,
    /// Columns, and only an estimate of the rows.
    columns,
    /// Columns, and all else that it takes to create the table.
    definition,
};

constexpr auto keywords(Depth /*unused*/) {
    return std::array{"summary", "columns", "definition"};
}

/// Which rows come with those that a pull names.
enum class Follow {
    none,
    /// The rows that the named rows refer to, directly or not.
    parents,
    /// The rows that refer to the named rows, directly or not, and the parents of all these.
    related,
};

constexpr auto keywords(Follow /*unused*/) {
    return std::array{"none", "parents", "related"};
}

struct TablesRequest {
    /// Each element is one name or pattern, as the user typed it.
    std::vector<std::string> patterns;
    Depth depth = Depth::columns;
    Follow follow = Follow::none;
    /// Patterns for tables to leave out. Release 0.1.0 ignores them, so the receiver applies them too.
    std::vector<std::string> exclusions = {};
    /// The receiver takes a SchemaDescription in place of the tables' definitions.
    bool takes_objects = false;
    bool wants_code = false;
    /// The stamp of a description that the receiver has already acted on.
    std::string known_stamp = {};

    static TablesRequest from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

struct TablesAnswer {
    /// The encoding of the sender's database.
    std::string encoding;
    std::vector<TableDescription> tables;
    /// The tables that only the request's exclusions have kept out of `tables`.
    std::vector<policy::TableName> excluded = {};
    std::optional<SchemaDescription> schema = {};
    /// The sender honours RowsRequest::attachments.
    bool has_attachments = false;
    /// The sender honours ComparisonRequest::round.
    bool has_rounds = false;

    static TablesAnswer from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

struct ColumnRequest {
    std::string name;
    /// The type as the sender described it. The sender refuses the request if the type has changed since.
    std::string type;
    bool is_binary = false;
    /// Each money value in the text is to be a plain decimal number, whatever the locale.
    bool has_amounts = false;
};

/// The two dialects of PhoenixKitSync differ in how they write a uuid.
enum class RecordForm { own, own_with_amounts, phoenix_routes, phoenix_channel };

/// A part of a table in key order. Each row is then one text value: the record as JSON, in UTF-8.
struct Page {
    std::optional<std::int64_t> limit;
    std::int64_t offset = 0;
    // The last two members serve only PhoenixKitSync's routes, and are not part of the JSON.
    /// The most rows of the page that this answer takes. The peer will come back for the rest.
    std::optional<std::int64_t> piece = {};
    RecordForm form = RecordForm::own;
};

/// Asks that only the rows be sent which the receiver lacks; see wire/stream/difference.hpp.
struct ComparisonRequest {
    /// The key with which rows are digested.
    std::string key;
    /// Both databases have the same encoding, so text can be digested as it is stored.
    bool shares_encoding = false;
    /// Tables with the same number are compared together. Release 0.1.0 has no rounds, and another hash.
    std::optional<std::int64_t> round = {};
    /// The key will be used again, so the digests are worth remembering.
    bool is_lasting = false;
};

struct TableRequest {
    policy::TableName name;
    std::vector<ColumnRequest> columns;
    std::optional<Condition> filter = {};
    /// The filter as the user typed it. It only tells requests apart; the sender neither runs nor shows it.
    std::string filter_text = {};
    std::optional<Page> page = {};
    std::optional<ComparisonRequest> comparison = {};
    /// The pull did not name this table, so it gets only the rows that `follow` leads to.
    bool is_reached = false;
};

/// Only a pull may spend a connection's last download.
enum class Purpose { pull, dry_run, preview };

constexpr auto keywords(Purpose /*unused*/) {
    return std::array{"pull", "dry_run", "preview"};
}

/// Asks for the data outside the tables that they need; see wire/stream/attachments.hpp.
struct AttachmentRequest {
    /// The pull's patterns and exclusions, which also choose among the sequences that no table uses.
    std::vector<std::string> patterns;
    std::vector<std::string> exclusions;
    /// The extensions' tables whose rows the receiver takes, each as `extension.table`.
    std::vector<std::string> extension_tables;
    /// The pull makes a whole copy, so the sender also names the rows that the receiver does not take.
    bool is_for_copy = false;
};

struct RowsRequest {
    /// The encoding of all text in the rows.
    std::string encoding;
    Purpose purpose = Purpose::pull;
    policy::Strategy strategy = policy::Strategy::skip;
    /// The stream has the tables in this order.
    std::vector<TableRequest> tables = {};
    Follow follow = Follow::none;
    std::optional<AttachmentRequest> attachments = {};
    /// The receiver passes over padding, which release 0.1.0 would refuse.
    bool takes_padding = true;

    static RowsRequest from_json(const Json& json);
    [[nodiscard]] Json to_json() const;
};

} // namespace peersync::wire
