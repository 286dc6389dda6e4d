#include "tables/source.hpp"

#include "pg/names.hpp"
#include "pg/user_expression.hpp"
#include "tables/condition_sql.hpp"

#include <algorithm>

extern "C" {
#include <utils/rls.h>
}

namespace peersync::tables {

namespace {

constexpr const char* barrier_alias = "visible";

/// The select list of one of the two steps of masking: the real row, then the generated columns.
std::string masked_list(const Source& source, const std::vector<Column>& columns, bool derives) {
    std::vector<std::string> list;
    for (const Column& column : columns) {
        const auto mask = source.masks.find(column.name);
        const bool applies = mask != source.masks.end() && mask->second.is_derived == derives;
        list.push_back((applies ? mask->second.sql + " AS " : "") + pg::quoted(column.name));
    }
    return joined(list);
}

/// A query for the rows and values that the reader may see.
pg::Select visible_rows(const Source& source, const pg::OpenRelation& table) {
    std::vector<Oid> hidden;
    for (const Oid partition : source.hidden_partitions) {
        std::ranges::copy(pg::with_descendants(partition, AccessShareLock), std::back_inserter(hidden));
    }
    std::vector<std::string> conditions = source.conditions;
    conditions.emplace_back(hidden.empty() ? "true" : "tableoid <> ALL ($2)");
    const std::vector<Column> columns = columns_of(table);
    return {.sql = fmt::format("SELECT {0} FROM (SELECT {1} FROM {2} AS {3} WHERE {4}) AS {3}",
                               masked_list(source, columns, true), masked_list(source, columns, false),
                               pg::own_rows_sql(source.table), pg::expression_alias,
                               joined(conditions, " AND ")),
            .parameters = {pg::to_value(source.mask_key), pg::to_value(hidden)},
            .barrier = barrier_alias};
}

} // namespace

std::vector<Column> visible_columns(const Source& source, const pg::OpenRelation& table) {
    std::vector<Column> columns = columns_of(table);
    std::erase_if(columns, [&](const Column& column) {
        const auto mask = source.masks.find(column.name);
        return mask != source.masks.end() && mask->second.is_omitted;
    });
    return columns;
}

pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter) {
    const pg::OpenRelation table{source.table, AccessShareLock};
    pg::Select select = source.is_whole() ? pg::Select{} : visible_rows(source, table);
    const std::string rows = source.is_whole() ? pg::own_rows_sql(source.table)
                                               : fmt::format("({}) AS {}", select.sql, barrier_alias);
    select.sql = fmt::format("SELECT {} FROM {} WHERE {}", select_list, rows,
                             filter ? condition_sql(*filter, table, select.parameters) : "true");
    return select;
}

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    return DatumGetInt64(pg::Cursor{select_from(source, "count(*)", filter)}.next().value().values[0]);
}

std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    return pg::Cursor{select_from(source, "", filter)}.estimated_rows();
}

bool hides_rows(const Source& source) {
    return !source.hidden_partitions.empty() || !source.conditions.empty() ||
           pg::call(check_enable_rls, source.table, InvalidOid, true) == RLS_ENABLED;
}

} // namespace peersync::tables
