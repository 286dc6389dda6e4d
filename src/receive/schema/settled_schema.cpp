#include "receive/schema/settled_schema.hpp"

#include "store/site/own_tables.hpp"
#include "tables/schema/catalog_objects.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

/// Returns the arguments that have a say in the schema. Of a filter, it matters only whether it picks every
/// row.
std::string key_of(const PullArguments& arguments) {
    const std::string filter = lowered(trimmed(arguments.filter.value_or("true")));
    return wire::Json{std::vector<wire::Json>{arguments.tables, arguments.exclude, arguments.target,
                                              arguments.omit_columns, keyword_of(arguments.follow),
                                              keyword_of(arguments.alter_schema), arguments.copy_code,
                                              keyword_of(arguments.options.strategy), filter == "true"}}
        .dump();
}

} // namespace

std::optional<SettledSchema> find_settled_schema(std::int64_t connection_id, const PullArguments& arguments) {
    const pg::Rows rows = store::owner_query("SELECT * FROM peersync.settled_schema WHERE connection_id = $1 "
                                             "AND arguments = encode(sha256($2), 'hex')",
                                             connection_id, pg::Bytes{key_of(arguments)});
    if (rows.empty() || rows.front().get<std::string>("own_stamp") != tables::catalog_stamp()) {
        return std::nullopt;
    }
    return SettledSchema{rows.front().get<std::string>("senders_stamp"),
                         rows.front().get<std::vector<std::string>>("left_out")};
}

void keep_settled_schema(std::int64_t connection_id, const PullArguments& arguments,
                         const SettledSchema& settled) {
    std::vector<std::string> left_out(settled.left_out.size());
    std::ranges::transform(settled.left_out, left_out.begin(),
                           [](const std::string& line) { return store::storable(line); });
    store::owner_query_latest(
        "INSERT INTO peersync.settled_schema VALUES ($1, encode(sha256($2), 'hex'), $3, $4, $5)"
        " ON CONFLICT (connection_id, arguments) DO UPDATE SET (senders_stamp, own_stamp, left_out) = ($3, "
        "$4, $5)",
        connection_id, pg::Bytes{key_of(arguments)}, store::storable(settled.senders_stamp),
        tables::catalog_stamp(), left_out);
}

} // namespace peersync::receive
