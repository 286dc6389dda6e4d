#include "receive/match/local_rows.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "receive/plan/write_path.hpp"
#include "receive/staging/incoming_row.hpp"
#include "receive/staging/row_arrays.hpp"
#include "tables/schema/condition_sql.hpp"
#include "tables/schema/source.hpp"

extern "C" {
#include <catalog/pg_type.h>
#include <storage/bufmgr.h>
}

namespace peersync::receive {
namespace {

/// Up to so many rows are looked up by their values, so that the planner opens only the partitions that
/// match.
constexpr std::int64_t few_rows = 100;

std::vector<std::string> match_columns_sql(const TablePlan& plan) {
    std::vector<std::string> names;
    for (const tables::Column& column : plan.columns_at(plan.match_columns)) {
        names.push_back("t." + pg::quoted(column.name));
    }
    return names;
}

void join_with_store(const Target& target, const pg::RowStore& incoming, pg::Sees sees,
                     const RowVisitor& visit) {
    const TablePlan& plan = target.plan;
    for_each_row({.sql = fmt::format("SELECT i.c0, {} FROM incoming i JOIN {} t ON {} ORDER BY 1",
                                     locator_sql(target, "t."), pg::own_rows_sql(plan.target),
                                     same_match_columns_sql(plan, match_columns_sql(plan),
                                                            incoming_columns_sql("i", plan.match_columns))),
                  .stores = {{"incoming", &incoming}},
                  .sees = sees},
                 visit);
}

/// `keys` have an ordinal, and then the match columns.
void join_with_arrays(const Target& target, RowArrays& keys, pg::Sees sees, const RowVisitor& visit) {
    const TablePlan& plan = target.plan;
    pg::Select select{.sql = {}, .sees = sees};
    const std::string rows = keys.bind(select.parameters);
    std::vector<std::string> conditions =
        keys.bounds_sql(plan, plan.columns_at(plan.match_columns), 1, select.parameters);
    conditions.push_back(same_match_columns_sql(
        plan, match_columns_sql(plan), tables::store_columns_sql("i", 1, plan.match_columns.size())));
    select.sql =
        fmt::format("SELECT i.c0, {} FROM {} i JOIN {} t ON {} ORDER BY 1", locator_sql(target, "t."), rows,
                    pg::own_rows_sql(plan.target), joined(conditions, " AND "));
    const pg::LocalSettings settings;
    if (!foreign_partitions(plan).empty()) {
        // Each turn of a loop would be a query on another server.
        settings.set("enable_nestloop", "off");
    }
    for_each_row(select, visit);
}

void look_up_in_batches(const Target& target, pg::RowStore& incoming, pg::Sees sees,
                        const RowVisitor& visit) {
    const Positions& positions = target.plan.match_columns;
    std::vector<pg::ColumnType> types{{INT8OID}};
    for (const tables::Column& column : target.plan.columns_at(positions)) {
        types.push_back(column.type);
    }
    const pg::RowView key = pg::RowView::allocate(types.size());
    incoming.rewind();
    for (std::optional<pg::RowView> row = incoming.next(); row;) {
        RowArrays keys{types};
        for (; row && keys.bytes() < max_statement_bytes(); row = incoming.next()) {
            key.copy(0, *row, IncomingRow::ordinal_column);
            for (std::size_t i = 0; i < positions.size(); ++i) {
                key.copy(1 + i, *row, IncomingRow::first_value + positions[i]);
            }
            keys.add(key);
        }
        join_with_arrays(target, keys, sees, visit);
    }
}

bool has_rows(const Target& target, pg::Sees sees) {
    const pg::ActingAs reader = target.rights.for_reading();
    return pg::Cursor{
        {.sql = fmt::format("SELECT FROM {} LIMIT 1", pg::own_rows_sql(target.plan.target)), .sees = sees}}
        .next()
        .has_value();
}

} // namespace

std::vector<pg::ColumnType> locator_types(const Target& target) {
    return target.is_direct ? std::vector<pg::ColumnType>{{OIDOID}, {TIDOID}}
                            : pg::column_types(pg::OpenRelation{target.plan.target, NoLock}.shape());
}

std::string locator_sql(const Target& target, std::string_view prefix) {
    if (target.is_direct) {
        return fmt::format("{0}tableoid, {0}ctid", prefix);
    }
    const pg::OpenRelation table{target.plan.target, NoLock};
    // A dropped column keeps its place in the layout.
    std::vector<std::string> list(table.shape()->natts, "NULL::boolean");
    for (const tables::Column& column : tables::columns_of(table)) {
        list[column.number - 1] = fmt::format("{}{}", prefix, pg::quoted(column.name));
    }
    return joined(list);
}

LocatedRows::LocatedRows(const Target& target) {
    if (target.is_direct) {
        fetcher_.emplace(target.plan.target);
    }
}

std::optional<pg::RowView> LocatedRows::at(const pg::RowView& locator) {
    if (!fetcher_) {
        return locator;
    }
    const std::optional<pg::FetchedRow> row = fetcher_->fetch(pg::RowAddress::in(locator, 0));
    return row ? std::optional{row->values} : std::nullopt;
}

void for_each_row(const pg::Select& select, const RowVisitor& visit) {
    pg::Cursor{select}.for_each([&](const pg::RowView& row) {
        visit(row);
        return true;
    });
}

Filter scope_of(const Target& target, const Filter& filter) {
    Filter scope = filter;
    for (const ColumnPlan& column : target.plan.columns) {
        if (column.constant) {
            const wire::Condition has_value{
                .op = wire::Operator::eq, .column = column.target.name, .values = {{column.constant}}};
            scope = scope ? wire::Condition{.operands = {*scope, has_value}} : has_value;
        }
    }
    return scope;
}

pg::Select select_in_scope(const Target& target, const Filter& filter, std::string_view select_list) {
    pg::Select select = tables::select_from({target.plan.target}, select_list, scope_of(target, filter));
    select.sees = target.sees;
    return select;
}

std::int64_t count_rows_here(const Target& target) {
    const pg::ActingAs reader = target.rights.for_reading();
    return DatumGetInt64(pg::Cursor{select_in_scope(target, {}, "count(*)")}.next().value().values[0]);
}

std::int64_t stored_bytes_of(const TablePlan& plan) {
    std::int64_t blocks = 0;
    for (const Oid id : plan.partitions) {
        if (pg::class_row(id).relkind == RELKIND_RELATION) {
            pg::inspect(id, [&](const pg::OpenRelation& heap) {
                blocks += pg::call(RelationGetNumberOfBlocksInFork, heap.get(), MAIN_FORKNUM);
            });
        }
    }
    return blocks * BLCKSZ;
}

bool is_known_to_be_empty(const Target& target) {
    // Under SERIALIZABLE only a query takes the predicate lock.
    if (target.is_direct && !target.keeps_callers_snapshot() && stored_bytes_of(target.plan) == 0) {
        return true;
    }
    // A query would lock every partition.
    if (are_many_partitions(target.plan.partitions)) {
        return false;
    }
    return !has_rows(target, pg::Sees::latest) &&
           !(target.keeps_callers_snapshot() && has_rows(target, target.sees));
}

void for_each_match(const Target& target, pg::RowStore& incoming, pg::Sees sees, const RowVisitor& visit) {
    if (!target.is_direct || (incoming.size() <= few_rows && are_many_partitions(target.plan.partitions))) {
        look_up_in_batches(target, incoming, sees, visit);
    } else {
        join_with_store(target, incoming, sees, visit);
    }
}

std::string same_match_columns_sql(const TablePlan& plan, const std::vector<std::string>& left,
                                   const std::vector<std::string>& right) {
    std::vector<std::string> conditions;
    for (const tables::Column& column : plan.columns_at(plan.match_columns)) {
        conditions.push_back(
            tables::equality_sql(left[conditions.size()], right[conditions.size()], column.type));
    }
    return joined(conditions, " AND ");
}

} // namespace peersync::receive
