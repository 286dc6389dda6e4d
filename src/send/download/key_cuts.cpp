#include "send/download/key_cuts.hpp"

#include "pg/catalog/names.hpp"
#include "pg/core/text_forms.hpp"
#include "pg/sql/storage.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_collation.h>
}

namespace peersync::send {
namespace {

/// Filters order text bytewise, so only an index in that order serves them.
bool has_index_for_ranges(const pg::OpenRelation& table, const tables::Column& column) {
    return std::ranges::any_of(tables::keys_of(table), [&](const tables::Key& key) {
        const tables::Column& first = key.columns.front();
        return first.name == column.name &&
               (first.type.collation == InvalidOid || first.type.collation == C_COLLATION_OID);
    });
}

/// Returns every `stride`th value, but no more than `room` of them.
std::vector<std::string> spaced_values(const pg::Select& select, Oid type, std::int64_t stride,
                                       std::size_t room) {
    std::vector<std::string> cuts;
    std::int64_t passed = 0;
    pg::Cursor{select}.for_each([&](const pg::RowView& row) {
        if (passed++ >= stride && cuts.size() < room) {
            const pg::CanonicalText canonical;
            if (wire::add_cut(cuts, pg::Value{type, row.values[0], false}.as<std::string>())) {
                passed = 1;
            }
        }
        return cuts.size() < room;
    });
    return cuts;
}

} // namespace

wire::Cuts find_cuts(tables::Source source, const wire::Condition& filter, const wire::CutsRequest& request) {
    wire::Cuts cuts(request.ranges.size());
    const pg::OpenRelation table{source.table, AccessShareLock};
    const std::vector<tables::Column> columns = tables::visible_columns(source, table);
    const tables::Column* column = tables::find_column(columns, request.column);
    const bool is_text = column != nullptr && column->type.collation != InvalidOid;
    if (column == nullptr || source.masks.contains(column->name) || !pg::is_plain(source.table) ||
        (is_text && pg::database_encoding() != "UTF8")) {
        return cuts;
    }

    const wire::CutSampling sampling{request, tables::estimate_rows(source),
                                     has_index_for_ranges(table, *column)};
    source.sample_percent = sampling.percent;
    const std::string name = pg::quoted(column->name);
    std::size_t room = wire::max_cuts;
    for (std::size_t i = 0; i < cuts.size(); ++i) {
        pg::Select select = tables::select_from(source, name, wire::step_filter(filter, request.ranges[i]));
        select.sql +=
            fmt::format(" AND {0} IS NOT NULL ORDER BY {0}{1}", name, is_text ? R"( COLLATE "C")" : "");
        cuts[i] = spaced_values(select, column->type.type, sampling.stride, room);
        room -= cuts[i].size();
    }
    return cuts;
}

} // namespace peersync::send
