#include "tables/schema/source.hpp"

#include "pg/catalog/libraries.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/text_forms.hpp"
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
constexpr std::string_view visibility_column = R"("peersync.is_visible")";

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
    std::vector<Oid> hidden;
    for (const Oid partition : source.hidden_partitions) {
        std::ranges::copy(pg::with_descendants(partition, AccessShareLock), std::back_inserter(hidden));
    }
    if (!hidden.empty()) {
        conditions.push_back(outside_partitions_sql(source.table, hidden));
    }
    if (source.slice != nullptr) {
        conditions.emplace_back("(tableoid, ctid) IN (TABLE slice)");
    }
    return conditions.empty() ? "true" : joined(conditions, " AND ");
}

/// Returns what stands after FROM for the real rows, under the alias that masks and conditions use.
std::string real_rows_sql(const Source& source) {
    if (source.stand_in == nullptr) {
        return fmt::format("{} AS {}", pg::own_rows_sql(source.table), pg::expression_alias);
    }
    const std::vector<Column> columns = columns_of(pg::OpenRelation{source.table, AccessShareLock});
    return fmt::format("stand_in AS {} ({}{})", pg::expression_alias, address_columns,
                       pg::quoted_list(names_of(columns)));
}

/// What the query for the visible rows gives besides the table's columns.
enum class Extra { nothing, address, visibility };

/// Returns a query for the rows and values that the reader may see.
std::string visible_rows_sql(const Source& source, Extra extra) {
    const std::vector<Column> columns = tables::columns_of(pg::OpenRelation{source.table, AccessShareLock});
    const std::string condition = row_condition(source);
    std::string outer_list = masked_list(source, columns, true);
    std::string inner_list = masked_list(source, columns, false);
    if (extra == Extra::address) {
        outer_list.insert(0, address_columns);
        inner_list.insert(0, address_columns);
    } else if (extra == Extra::visibility) {
        outer_list += fmt::format(", {}", visibility_column);
        inner_list += fmt::format(", ({}) AS {}", condition, visibility_column);
    }
    const std::string sample =
        source.sample_percent ? fmt::format(" TABLESAMPLE SYSTEM ({}) REPEATABLE (0)", *source.sample_percent)
                              : "";
    return fmt::format("SELECT {0} FROM (SELECT {1} FROM {2}{5} WHERE {4}) AS {3}", outer_list, inner_list,
                       real_rows_sql(source), pg::expression_alias, condition, sample);
}

pg::Select filtered_select(const Source& source, std::string_view select_list, Extra extra,
                           const std::optional<wire::Condition>& filter) {
    const pg::OpenRelation table{source.table, AccessShareLock};
    pg::Select select;
    std::string rows;
    if (source.is_whole()) {
        rows = source.stand_in != nullptr ? real_rows_sql(source) : pg::own_rows_sql(source.table);
    } else {
        rows = fmt::format("({}) AS {}", visible_rows_sql(source, extra), barrier_alias);
        select.parameters.push_back(pg::to_value(source.mask_key));
        select.barrier = barrier_alias;
    }
    if (source.slice != nullptr) {
        select.stores.push_back({"slice", source.slice});
    }
    if (source.stand_in != nullptr) {
        select.stores.push_back({"stand_in", source.stand_in});
    }
    const std::string_view guard = extra == Extra::visibility ? visibility_column : "";
    select.sql = fmt::format("SELECT {} FROM {} WHERE {}", select_list, rows,
                             filter ? condition_sql(*filter, table, select.parameters, guard) : "true");
    return select;
}

void require_addresses(Oid table) {
    if (!is_read_in_place(table)) {
        throw Error{Reason::not_supported, R"(follow cannot tell the rows of table "{}" apart)",
                    pg::quoted(pg::table_name(table))}
            .with_detail("An extension keeps them in a form or a place of its own.")
            .with_hint("Pull without follow, and give each table a filter.");
    }
}

/// Returns the bounds of a partition as a condition on its columns.
std::string partition_constraint_sql(Oid partition) {
    const pg::CanonicalText canonical;
    const pg::AsExtensionOwner owner;
    auto sql = pg::query_value<std::string>("SELECT coalesce(pg_get_partition_constraintdef($1), 'true')",
                                            partition);
    // That function finds the table by its OID, which means nothing on another server.
    if (sql.find("satisfies_hash_partition(") != std::string::npos) {
        throw Error{Reason::not_supported, "a rule cannot single out a hash partition of this table"}
            .with_detail("An extension keeps the table's rows in a form or a place of its own.")
            .with_hint("The sender's admin can put a row filter on the whole table instead.");
    }
    return sql;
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
    // An extension may pass the query on as text, which has no way to mark a security barrier.
    const bool needs_guard = filter && (!source.conditions.empty() || !source.hidden_partitions.empty()) &&
                             !is_read_in_place(source.table);
    return filtered_select(source, select_list, needs_guard ? Extra::visibility : Extra::nothing, filter);
}

pg::Select select_with_addresses(const Source& source, std::string_view select_list,
                                 const std::optional<wire::Condition>& filter) {
    require_addresses(source.table);
    return filtered_select(source, select_list, Extra::address, filter);
}

std::string addressed_rows_sql(const Source& source) {
    require_addresses(source.table);
    return visible_rows_sql(source, Extra::address);
}

std::string outside_partitions_sql(Oid table, const std::vector<Oid>& partitions) {
    std::vector<std::string> parts(partitions.size());
    if (is_read_in_place(table)) {
        std::ranges::transform(partitions, parts.begin(), [](Oid id) { return std::to_string(id); });
        return fmt::format("tableoid <> ALL ('{{{}}}'::oid[])", joined(parts));
    }
    std::ranges::transform(partitions, parts.begin(), partition_constraint_sql);
    return fmt::format("({}) IS NOT TRUE", joined(parts, " OR "));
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
           !hides_rows(source) && pg::is_plain(source.table);
}

bool is_read_in_place(Oid table) {
    return pg::active_libraries().empty() ||
           pg::Cursor{{.sql = "SELECT FROM " + pg::own_rows_sql(table)}}.scans_only(
               pg::with_storage(table, AccessShareLock));
}

bool hides_rows(const Source& source) {
    return !source.hidden_partitions.empty() || !source.conditions.empty() ||
           pg::call(check_enable_rls, source.table, InvalidOid, true) == RLS_ENABLED;
}

} // namespace peersync::tables
