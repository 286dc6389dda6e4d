#include "receive/match/matching.hpp"

#include "pg/catalog/names.hpp"
#include "pg/executor/foreign_partition.hpp"
#include "receive/match/row_digests.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/describe.hpp"
#include "tables/schema/source.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

/// Below this, a share says nothing: emptying a table of three rows is no accident.
constexpr std::int64_t always_deletable_rows = 100;

pg::Select select_local(const TablePlan& plan, std::string_view select_list,
                        const std::optional<wire::Condition>& scope) {
    pg::Select select = tables::select_from({plan.target}, select_list, scope);
    select.sees = pg::Sees::latest;
    return select;
}

/// The rows here that may have a counterpart among the incoming ones, or else have none on the sender.
pg::Select select_unsettled(const TableImport& table, std::string_view select_list) {
    pg::Select select =
        select_local(table.plan, select_list, table.plan.exceeds_filter ? std::nullopt : table.plan.filter);
    if (table.differing) {
        select.sql += " AND (tableoid, ctid) IN (SELECT * FROM differing)";
        select.stores.push_back({"differing", table.differing.get()});
    }
    return select;
}

std::string match_column_names(const TablePlan& plan) {
    std::vector<std::string> names;
    for (const std::size_t position : plan.match_columns) {
        names.push_back(plan.columns[position].target.name);
    }
    return pg::quoted_list(names);
}

void reject_rows_without_match_value(TableImport& table) {
    pg::Cursor rows{{.sql = fmt::format("SELECT c0 FROM incoming i WHERE num_nulls({}) > 0",
                                        joined(incoming_columns_sql("i", table.plan.match_columns))),
                     .stores = {{"incoming", table.rows.get()}}}};
    table.reject_all(rows, [&](const pg::RowView& /*row*/) {
        return Error{Reason::ambiguous_match, "a row for table \"{}\" has no value to match by in ({})",
                     table.plan.label, match_column_names(table.plan)}
            .with_hint("Name columns in match_on that are never NULL, or leave such rows out with filter.");
    });
}

void reject_repeated_keys(TableImport& table) {
    const std::string key = joined(incoming_columns_sql("i", table.plan.match_columns));
    pg::Cursor repeats{
        {.sql = fmt::format("SELECT c0, first FROM (SELECT c0, min(c0) OVER (PARTITION BY {0}) AS first "
                            "FROM incoming i WHERE num_nulls({0}) = 0) AS keyed "
                            "WHERE c0 <> first ORDER BY c0",
                            key),
         .stores = {{"incoming", table.rows.get()}}}};
    table.reject_all(repeats, [&](const pg::RowView& row) {
        const char* kind = table.plan.is_of_records ? "record" : "row";
        return Error{Reason::ambiguous_match,
                     "{0} {1} for table \"{2}\" has the same ({3}) as {0} {4}",
                     kind,
                     DatumGetInt64(row.values[0]) + 1,
                     table.plan.label,
                     match_column_names(table.plan),
                     DatumGetInt64(row.values[1]) + 1}
            .with_hint(
                "Each key may arrive once. Remove one of the two, or match by other columns with match_on.");
    });
}

void match_by_columns(TableImport& table) {
    const TablePlan& plan = table.plan;
    const std::vector<std::string> incoming = incoming_columns_sql("i", plan.match_columns);
    std::vector<std::string> conditions;
    for (std::size_t i = 0; i < incoming.size(); ++i) {
        const tables::Column& column = plan.columns[plan.match_columns[i]].target;
        conditions.push_back(tables::equality_sql("t." + pg::quoted(column.name), incoming[i], column.type));
    }
    pg::Cursor pairs{
        {.sql = fmt::format("SELECT i.c0, t.tableoid, t.ctid FROM incoming i JOIN {} t ON {} ORDER BY 1",
                            pg::own_rows_sql(plan.target), joined(conditions, " AND ")),
         .stores = {{"incoming", table.rows.get()}},
         .sees = pg::Sees::latest}};
    std::int64_t previous = -1;
    while (const auto pair = pairs.next()) {
        const std::int64_t ordinal = DatumGetInt64(pair->values[0]);
        if (std::exchange(previous, ordinal) == ordinal) {
            table.reject(ordinal,
                         Error{Reason::ambiguous_match, "several rows of table \"{}\" have the same ({})",
                               plan.label, match_column_names(plan)}
                             .with_hint("Name columns in match_on that tell the rows apart."));
        }
        table.matches->add(*pair);
    }
}

/// The n-th copy of a row there is the n-th copy here.
void match_whole_rows(TableImport& table) {
    RowDigests digests{table.plan};
    pg::RowStore incoming{{{UUIDOID}, {INT8OID}}};
    table.rows->rewind();
    while (const auto row = table.rows->next()) {
        if (!table.rejections.contains(IncomingRow{*row}.ordinal())) {
            digests.add(incoming, *row, IncomingRow::first_value);
        }
    }
    pg::RowStore local{{{UUIDOID}, {OIDOID}, {TIDOID}}};
    const std::string columns = match_column_names(table.plan);
    pg::Cursor rows{
        select_unsettled(table, columns.empty() ? "tableoid, ctid" : "tableoid, ctid, " + columns)};
    while (const auto row = rows.next()) {
        digests.add(local, *row, 2);
    }
    pg::Cursor{
        {.sql = "SELECT i.c1, t.c1, t.c2 "
                "FROM (SELECT *, row_number() OVER (PARTITION BY c0) AS copy FROM incoming) i "
                "JOIN (SELECT *, row_number() OVER (PARTITION BY c0) AS copy FROM here) t USING (c0, copy) "
                "ORDER BY 1",
         .stores = {{"incoming", &incoming}, {"here", &local}}}}
        .drain_into(*table.matches);
}

void find_surplus(TableImport& table) {
    const pg::LocalSettings settings;
    // The planner cannot tell how many rows a filter leaves, and a store has no index to loop over.
    settings.set("enable_nestloop", "off");
    pg::Select select = select_in_scope(table.plan, "tableoid, ctid");
    if (table.differing) {
        select = {.sql = "SELECT * FROM differing AS here (tableoid, ctid) WHERE true",
                  .stores = {{"differing", table.differing.get()}}};
    }
    select.sql += " AND NOT EXISTS (SELECT FROM matches m WHERE m.c1 = tableoid AND m.c2 = ctid)";
    select.stores.push_back({"matches", table.matches.get()});
    // Such a row may be the local version of one that was rejected for having nothing to match by.
    if (table.plan.matching == Matching::by_chosen_columns && table.rejections.count() > 0) {
        select.sql += fmt::format(" AND num_nulls({}) = 0", match_column_names(table.plan));
    }
    pg::Cursor{select}.drain_into(*table.surplus);
}

void limit_deletes(const TableImport& table) {
    const std::int64_t deletes = table.surplus->size();
    if (deletes <= always_deletable_rows) {
        return;
    }
    pg::Select select = tables::select_from({table.plan.target}, "count(*)");
    select.sees = pg::Sees::latest;
    const std::int64_t rows = DatumGetInt64(pg::Cursor{select}.next().value().values[0]);
    const double percent = 100.0 * static_cast<double>(deletes) / static_cast<double>(rows);
    if (percent > table.options.max_delete_percent) {
        throw Error{Reason::too_many_deletes, "mirror would delete {} of the {} rows of table \"{}\"",
                    deletes, rows, table.plan.label}
            .with_detail("That is {:.1f}%, and max_delete_percent is {}.", percent,
                         table.options.max_delete_percent)
            .with_hint("If that is right, raise max_delete_percent.");
    }
}

void refuse_to_keep_both_versions(const TableImport& table) {
    if (!table.surplus->empty()) {
        throw Error{Reason::no_primary_key,
                    "table \"{}\" has no key, so a changed row cannot be told from a new one",
                    table.plan.label}
            .with_detail(
                "It has {} row(s) that did not arrive, which {} would keep beside their new versions.",
                table.surplus->size(), keyword_of(table.options.strategy))
            .with_hint("Name the columns that identify a row with match_on, or use the strategy mirror.");
    }
}

} // namespace

pg::Select select_in_scope(const TablePlan& plan, std::string_view select_list) {
    return select_local(plan, select_list, plan.filter);
}

bool target_is_empty(const TableImport& table) {
    if (const pg::OpenRelation target{table.plan.target, AccessShareLock};
        target.kind() == RELKIND_RELATION && tables::size_of(target) == 0) {
        return true;
    }
    const pg::ActingAs reader = table.rights.for_reading();
    return !pg::Cursor{{.sql = fmt::format("SELECT FROM {} LIMIT 1", pg::own_rows_sql(table.plan.target)),
                        .sees = pg::Sees::latest}}
                .next();
}

void match_rows(TableImport& table) {
    table.matches =
        std::make_unique<pg::RowStore>(std::vector<pg::ColumnType>{{INT8OID}, {OIDOID}, {TIDOID}});
    table.surplus = std::make_unique<pg::RowStore>(std::vector<pg::ColumnType>{{OIDOID}, {TIDOID}});
    if (table.options.strategy == Strategy::append) {
        return;
    }
    const pg::ActingAs reader = table.rights.for_reading();
    const TablePlan& plan = table.plan;
    const pg::LocalSettings settings;
    if (table.differing) {
        // The comparison has just read the table, so looking rows up in it costs no seeks.
        settings.set("random_page_cost", "1");
    }
    pg::require_distinct_addresses(plan.parts);
    if (plan.matching == Matching::by_whole_row) {
        match_whole_rows(table);
    } else {
        if (plan.matching == Matching::by_chosen_columns) {
            reject_rows_without_match_value(table);
        }
        if (!plan.matches_are_distinct) {
            reject_repeated_keys(table);
        }
        match_by_columns(table);
    }
    if (table.options.strategy == Strategy::mirror) {
        if (!plan.is_reached) {
            find_surplus(table);
            limit_deletes(table);
        }
    } else if (plan.matching == Matching::by_whole_row && table.options.updates_rows()) {
        find_surplus(table);
        refuse_to_keep_both_versions(table);
    }
}

} // namespace peersync::receive
