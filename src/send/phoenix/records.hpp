// This unit reads rows as the JSON records that the routes and the WebSocket of PhoenixKitSync send. They
// come from download(), so the same rules, quotas and approvals apply as to a pull.
#pragma once

#include "send/gate/gate.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::send {

struct RecordsWanted {
    wire::Page page;
    std::optional<wire::Condition> filter = {};
    policy::Strategy strategy = policy::Strategy::skip;
    /// Whether the request goes on with a download that was approved.
    bool is_approved = false;
    /// The client would take one page for the whole table, so it gets `incomplete_table` if there are more.
    bool must_be_whole = false;
};

struct Records {
    /// A JSON array.
    std::string json;
    std::int64_t count = 0;
    /// Set if more rows follow the page. It holds the last row's key, which is empty if the table has none.
    std::optional<std::vector<std::string>> more_after;
    bool was_approved = false;
};

Records read_records(Gate& gate, const wire::TableDescription& table, RecordsWanted wanted);

/// The text of a JSON object with `members`, and with the records under `name`.
std::string with_records(const wire::Json& members, std::string_view name, const Records& records);

/// A request's member as a whole number, which is brought into the range. Throws if it is no number.
std::int64_t number_in(const wire::Json& request, const std::string& name, std::int64_t otherwise,
                       std::int64_t least, std::int64_t most = INT64_MAX);

/// The condition that a request's `ids`, or its `id_start` and `id_end`, stand for.
std::optional<wire::Condition> key_filter(const wire::Json& request, const wire::TableDescription& table);

/// The rows that come after a key, which is an object of the key's columns. Throws `invalid_cursor`.
wire::Condition rows_after(const wire::Json& key, const wire::TableDescription& table);

} // namespace peersync::send
