#include "tables/schema/source.hpp"

#include "pg/catalog/names.hpp"
#include "pg/sql/user_expression.hpp"
#include "tables/schema/condition_sql.hpp"

#include <algorithm>

extern "C" {
#include <optimizer/plancat.h>
#include <utils/rls.h>
}

namespace peersync::tables {

namespace {

constexpr const char* barrier_alias = "visible";
constexpr std::string_view address_columns = "tableoid, ctid, ";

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

std::string row_condition(const Source& source) {
    std::vector<std::string> conditions = source.conditions;
    std::vector<std::string> hidden;
    for (const Oid partition : source.hidden_partitions) {
        for (const Oid part : pg::with_descendants(partition, AccessShareLock)) {
            hidden.push_back(std::to_string(part));
        }
    }
    if (!hidden.empty()) {
        conditions.push_back(fmt::format("tableoid <> ALL ('{{{}}}'::oid[])", joined(hidden)));
    }
    if (source.slice != nullptr) {
        conditions.emplace_back("(tableoid, ctid) IN (TABLE slice)");
    }
    return conditions.empty() ? "true" : joined(conditions, " AND ");
}

/// A query for the rows and values that the reader may see. `first_columns` go before the table's own.
std::string visible_rows_sql(const Source& source, std::string_view first_columns) {
    const std::vector<Column> columns = tables::columns_of(pg::OpenRelation{source.table, AccessShareLock});
    return fmt::format("SELECT {0}{1} FROM (SELECT {0}{2} FROM {3} AS {4} WHERE {5}) AS {4}", first_columns,
                       masked_list(source, columns, true), masked_list(source, columns, false),
                       pg::own_rows_sql(source.table), pg::expression_alias, row_condition(source));
}

pg::Select filtered_select(const Source& source, std::string_view select_list, std::string_view first_columns,
                           const std::optional<wire::Condition>& filter) {
    const pg::OpenRelation table{source.table, AccessShareLock};
    pg::Select select;
    std::string rows = pg::own_rows_sql(source.table);
    if (!source.is_whole()) {
        rows = fmt::format("({}) AS {}", visible_rows_sql(source, first_columns), barrier_alias);
        select.parameters.push_back(pg::to_value(source.mask_key));
        select.barrier = barrier_alias;
    }
    if (source.slice != nullptr) {
        select.stores.push_back({"slice", source.slice});
    }
    select.sql = fmt::format("SELECT {} FROM {} WHERE {}", select_list, rows,
                             filter ? condition_sql(*filter, table, select.parameters) : "true");
    return select;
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

bool is_key_to_reader(const Source& source, const std::vector<Column>& key) {
    return std::ranges::all_of(key, [&](const Column& column) {
        const auto mask = source.masks.find(column.name);
        return mask == source.masks.end() || mask->second.keeps_keys;
    });
}

pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter) {
    return filtered_select(source, select_list, "", filter);
}

pg::Select select_addresses(const Source& source, const wire::Condition& filter) {
    return filtered_select(source, "tableoid, ctid", address_columns, filter);
}

std::string addressed_rows_sql(const Source& source) {
    return visible_rows_sql(source, address_columns);
}

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    return DatumGetInt64(pg::Cursor{select_from(source, "count(*)", filter)}.next().value().values[0]);
}

std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter) {
    if (filter || !is_read_as_stored(source)) {
        return pg::Cursor{select_from(source, "", filter)}.estimated_rows();
    }
    BlockNumber pages = 0;
    double rows = 0;
    double all_visible = 0;
    pg::call(estimate_rel_size, pg::OpenRelation{source.table, AccessShareLock}.get(), nullptr, &pages, &rows,
             &all_visible);
    return static_cast<std::int64_t>(rows);
}

bool is_read_as_stored(const Source& source) {
    return source.is_whole() && pg::OpenRelation{source.table, AccessShareLock}.kind() == RELKIND_RELATION &&
           !hides_rows(source);
}

bool hides_rows(const Source& source) {
    return !source.hidden_partitions.empty() || !source.conditions.empty() ||
           pg::call(check_enable_rls, source.table, InvalidOid, true) == RLS_ENABLED;
}

} // namespace peersync::tables
