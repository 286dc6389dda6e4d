#include "receive/write/sql/sql_writer.hpp"

#include "pg/core/report.hpp"
#include "receive/match/rekeying.hpp"
#include "receive/write/sql/ordered_writer.hpp"
#include "receive/write/sql/trigger_modes.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using Counts = OrderedWriter::Counts;

Counts count_changes(const std::vector<TableChanges>& changes) {
    Counts counts;
    for (const TableChanges& table : changes) {
        for (const ChangeList* list : {table.deletes.get(), table.updates.get(), table.moves.get(),
                                       table.inserts.get(), table.inserts_without_key.get()}) {
            if (list->size() > 0) {
                count_in(counts[&list->table()], list->verb(), list->size());
            }
        }
    }
    return counts;
}

std::int64_t count_rejected_with_new_keys(const std::list<SqlTable>& tables) {
    std::int64_t count = 0;
    for (const SqlTable& table : tables) {
        count += table.target.changes_keys() && table.is_referenced ? table.rows.rejections().count() : 0;
    }
    return count;
}

/// Returns nothing, and changes nothing, if a row was rejected that other rows may have taken for their
/// parent.
std::optional<Counts> try_to_write(std::list<MatchedTable>& matched, const std::list<SqlTable>& tables,
                                   const ImportPlan& plan) {
    reject_children_of_rejected(matched, plan.references);
    const std::int64_t rejected_before = count_rejected_with_new_keys(tables);
    std::vector<TableChanges> changes;
    std::ranges::transform(matched, tables, std::back_inserter(changes), changes_of);
    Counts counts = count_changes(changes);

    std::vector<ChangedTable> changed;
    for (const SqlTable& table : tables) {
        if (const auto found = counts.find(&table); found != counts.end()) {
            changed.push_back({&table, found->second.updated + found->second.deleted == 0});
        }
    }
    if (tables.front().target.options.dry_run) {
        for (const auto& [table, gets_only_inserts] : changed) {
            pg::report(
                pg::Level::notice,
                fmt::format("the dry run did not check the constraints of {}", table->target.plan.label),
                table->why_sql(), "To foresee their errors, pull in a transaction and roll it back.");
        }
        return counts;
    }

    pg::Subtransaction attempt;
    const TriggerModes modes{changed};
    {
        const HeldOpen held{plan};
        counts = OrderedWriter{std::move(changes), plan.references, modes.hastens_users_triggers()}.write();
    }
    if (count_rejected_with_new_keys(tables) > rejected_before) {
        return std::nullopt;
    }
    modes.put_back();
    attempt.commit();
    return counts;
}

} // namespace

std::vector<WrittenTable> write_through_sql(std::list<MatchedTable>& tables, const ImportPlan& plan) {
    std::list<SqlTable> sql_tables;
    for (const MatchedTable& table : tables) {
        sql_tables.emplace_back(table.received(), plan.references);
    }
    std::optional<Counts> counts;
    while (!counts) {
        counts = try_to_write(tables, sql_tables, plan);
    }
    std::vector<WrittenTable> results;
    std::ranges::transform(tables, sql_tables, std::back_inserter(results),
                           [&](const MatchedTable& matched, const SqlTable& table) {
                               return WrittenTable{(*counts)[&table], matched.rekeyed_columns()};
                           });
    return results;
}

} // namespace peersync::receive
