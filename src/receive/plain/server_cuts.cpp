#include "receive/plain/server_cuts.hpp"

#include "receive/plain/server_query.hpp"

namespace peersync::receive {

wire::Cuts find_cuts_on_server(ServerLink& link, const ServerCatalog& catalog, wire::TableRequest whole,
                               const wire::CutsRequest& request) {
    wire::Cuts cuts(request.ranges.size());
    const ServerListing& listed = catalog.table_named(request.table);
    ServerTable table = std::move(describe_tables(link, catalog, {listed}).front());
    const std::optional<std::size_t> position = table.position_of(request.column);
    const bool is_text = position && table.columns[*position].has_collation;
    if (!position || !listed.is_table || (is_text && !link.shares_encoding())) {
        return cuts;
    }
    // Filters order text bytewise, which the index of a key seldom does.
    const std::vector<std::string>& key = table.description.primary_key;
    const wire::CutSampling sampling{request, table.description.row_count,
                                     !is_text && !key.empty() && key.front() == request.column};
    const std::string column = always_quoted(request.column);
    const std::string numbered =
        fmt::format("{0} AS value, pg_catalog.row_number() OVER (ORDER BY {0}{1}) AS n", column,
                    is_text ? R"( COLLATE pg_catalog."C")" : "");
    const std::optional<wire::Condition> filter = whole.filter;
    std::size_t room = wire::max_cuts;
    for (std::size_t i = 0; i < cuts.size(); ++i) {
        whole.filter = wire::step_filter(filter, request.ranges[i]);
        const std::string sql = fmt::format(
            "SELECT pg_catalog.concat(value) FROM ({} AND {} IS NOT NULL) AS numbered"
            " WHERE n OPERATOR(pg_catalog.>) 1 AND pg_catalog.int8mod(n, {}) OPERATOR(pg_catalog.=) 1"
            " ORDER BY n LIMIT {}",
            ServerQuery{table, whole}.select(numbered, sampling.percent), column, sampling.stride, room);
        for (std::string& value : link.texts(sql)) {
            if (room > 0 && wire::add_cut(cuts[i], std::move(value))) {
                --room;
            }
        }
    }
    return cuts;
}

} // namespace peersync::receive
