#include "receive/match/matching.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "receive/match/row_digests.hpp"
#include "receive/match/snapshot_check.hpp"
#include "receive/match/surplus.hpp"
#include "receive/plan/write_path.hpp"
#include "receive/staging/row_composer.hpp"
#include "store/history/progress.hpp"
#include "tables/schema/keys.hpp"

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::receive {
namespace {

std::string match_column_names(const TablePlan& plan) {
    return pg::quoted_list(tables::names_of(plan.columns_at(plan.match_columns)));
}

/// postgres_fdw changes a row by its `ctid`, which two rows share if the remote table is itself partitioned.
void require_distinct_addresses(const TablePlan& plan) {
    for (const Oid partition : foreign_partitions(plan)) {
        const std::string name = pg::quoted(pg::table_name(partition));
        if (pg::Cursor{{.sql = fmt::format("SELECT FROM {} HAVING count(*) > count(DISTINCT ctid)", name)}}
                .next()) {
            throw Error{Reason::unsupported_target, R"(the rows of foreign table "{}" cannot be told apart)",
                        name}
                .with_detail("Several have the same ctid.")
                .with_hint(
                    "Point each foreign table at a plain table, not at a partitioned one or a parent.");
        }
    }
}

void reject_rows_without_match_value(MatchedTable& table) {
    const TablePlan& plan = table.target().plan;
    pg::Cursor rows{{.sql = fmt::format("SELECT c0 FROM incoming i WHERE num_nulls({}) > 0",
                                        joined(incoming_columns_sql("i", plan.match_columns))),
                     .stores = {{"incoming", &table.rows()}}}};
    table.received().reject_all(rows, [&](const pg::RowView& /*row*/) {
        return Error{Reason::ambiguous_match, "a row for table \"{}\" has no value to match by in ({})",
                     plan.label, match_column_names(plan)}
            .with_hint("Name columns in match_on that are never NULL, or leave such rows out with filter.");
    });
}

void reject_repeated_keys(MatchedTable& table) {
    const TablePlan& plan = table.target().plan;
    pg::Cursor repeats{
        {.sql = fmt::format("SELECT c0, first FROM (SELECT c0, min(c0) OVER (PARTITION BY {0}) AS first "
                            "FROM incoming i WHERE num_nulls({0}) = 0) AS keyed "
                            "WHERE c0 <> first ORDER BY c0",
                            joined(incoming_columns_sql("i", plan.match_columns))),
         .stores = {{"incoming", &table.rows()}}}};
    table.received().reject_all(repeats, [&](const pg::RowView& row) {
        return Error{Reason::ambiguous_match,
                     "{0} {1} for table \"{2}\" has the same ({3}) as {0} {4}",
                     plan.is_of_records ? "record" : "row",
                     DatumGetInt64(row.values[0]) + 1,
                     plan.label,
                     match_column_names(plan),
                     DatumGetInt64(row.values[1]) + 1}
            .with_hint(
                "Each key may arrive once. Remove one of the two, or match by other columns with match_on.");
    });
}

void match_by_columns(MatchedTable& table, const Scope& scope) {
    const Target& target = table.target();
    const TablePlan& plan = target.plan;
    if (plan.matching == Matching::by_chosen_columns) {
        reject_rows_without_match_value(table);
    }
    if (!plan.matches_are_distinct) {
        reject_repeated_keys(table);
    }
    std::int64_t previous = -1;
    for_each_match(target, table.rows(), target.sees, [&](const pg::RowView& pair) {
        const std::int64_t ordinal = DatumGetInt64(pair.values[0]);
        if (std::exchange(previous, ordinal) == ordinal) {
            table.received().reject(
                ordinal, Error{Reason::ambiguous_match, "several rows of table \"{}\" have the same ({})",
                               plan.label, match_column_names(plan)}
                             .with_hint("Name columns in match_on that tell the rows apart."));
        }
        table.pairs().add(pair);
        store::Progress::pass(ordinal);
    });
    if (target.options.strategy == Strategy::mirror && !plan.is_reached) {
        find_surplus(table, scope);
    }
}

/// Adds a digest of the sent columns, and a locator, for each row here that may lack an equal on the sender.
void digest_local_rows(const Target& target, const Scope& scope, const Filter& filter, RowDigests& digests,
                       pg::RowStore& local) {
    const TablePlan& plan = target.plan;
    std::string select_list = locator_sql(target);
    std::vector<std::size_t> sent_columns;
    for (const ColumnPlan& column : plan.columns) {
        // A locator that is no address has the sent columns among its own.
        sent_columns.push_back(target.is_direct ? 2 + sent_columns.size() : column.target.number - 1);
        select_list += target.is_direct ? ", " + pg::quoted(column.target.name) : "";
    }
    pg::Select select = select_in_scope(target, filter, select_list);
    pg::RowStore differing{locator_types(target)};
    if (scope.difference) {
        find_differing_rows(target, *scope.difference, differing);
        if (target.is_direct) {
            select.sql += " AND (tableoid, ctid) IN (TABLE differing)";
        } else {
            select = {.sql = "TABLE differing"};
        }
        select.stores.push_back({"differing", &differing});
    }
    for_each_row(select, [&](const pg::RowView& row) { digests.add(local, row, sent_columns); });
}

/// The n-th copy of a row there is the n-th copy here.
void match_whole_rows(MatchedTable& table, const Scope& scope) {
    const Target& target = table.target();
    const TablePlan& plan = target.plan;
    std::vector<pg::ColumnType> types = incoming_types(plan);
    types.erase(types.begin(), types.begin() + IncomingRow::first_value);
    RowDigests digests{types};

    pg::RowStore incoming{{{UUIDOID}, {INT8OID}}};
    const std::vector<std::size_t> values = columns_from(IncomingRow::first_value, types.size());
    for (table.rows().rewind(); const auto row = table.rows().next();) {
        if (!table.received().rejections().contains(IncomingRow{*row}.ordinal())) {
            digests.add(incoming, *row, values);
            store::Progress::pass(incoming.size());
        }
    }
    types = locator_types(target);
    const std::string locator = joined(tables::store_columns_sql("t", 1, types.size()));
    types.insert(types.begin(), pg::ColumnType{UUIDOID});
    pg::RowStore local{types};
    const auto join = [&](std::string_view select_list, std::string_view kind, std::string_view ending) {
        constexpr std::string_view copies = "SELECT *, row_number() OVER (PARTITION BY c0) AS copy FROM";
        return pg::Cursor{
            {.sql = fmt::format("SELECT {0} FROM ({1} here) t {2} ({1} incoming) i USING (c0, copy) {3}",
                                select_list, copies, kind, ending),
             .stores = {{"incoming", &incoming}, {"here", &local}}}};
    };

    digest_local_rows(target, scope, plan.exceeds_filter ? Filter{} : scope.filter, digests, local);
    join("i.c1", "JOIN", "ORDER BY 1").drain_into(table.pairs());
    const bool is_mirror = target.options.strategy == Strategy::mirror;
    if (!target.options.updates_rows() || (is_mirror && plan.is_reached)) {
        return;
    }
    if (plan.exceeds_filter && scope.filter) {
        local.clear();
        digest_local_rows(target, scope, scope.filter, digests, local);
    }
    join(locator, "LEFT JOIN", "WHERE i.c1 IS NULL").drain_into(table.surplus());
}

} // namespace

void match_rows(MatchedTable& table, const Scope& scope) {
    const Target& target = table.target();
    store::Progress::turn_to(target.position, store::Phase::matching, table.rows().size());
    store::Progress::reach(0);
    if (target.options.strategy == Strategy::append) {
        return;
    }
    const pg::ActingAs reader = target.rights.for_reading();
    const pg::LocalSettings settings;
    if (scope.difference) {
        // The comparison has just read the table, so looking rows up in it costs no seeks.
        settings.set("random_page_cost", "1");
    }
    require_distinct_addresses(target.plan);
    if (target.keeps_callers_snapshot()) {
        require_snapshot_to_be_current(target, scope, table.rows());
    }
    if (target.plan.matching == Matching::by_whole_row) {
        match_whole_rows(table, scope);
    } else {
        match_by_columns(table, scope);
    }
    check_surplus(table);
    if (target.is_direct) {
        table.hold_partitions();
    }
}

bool has_changes(MatchedTable& table) {
    if (!table.surplus().empty()) {
        return true;
    }
    const Target& target = table.target();
    RowComposer composer{target, true};
    LocatedRows local{target};
    const pg::Memory scratch;
    for (MatchedRows rows{table}; rows.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        if (!rows.is_here()) {
            return true;
        }
        if (table.may_update_rows()) {
            if (const auto here = local.at(rows.locator()); !here || composer.changes(*here, rows.row())) {
                return true;
            }
        }
    }
    return false;
}

} // namespace peersync::receive
