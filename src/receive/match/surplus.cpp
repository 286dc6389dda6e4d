#include "receive/match/surplus.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "tables/schema/keys.hpp"

namespace peersync::receive {
namespace {

/// Such a row may be the local version of one that was rejected for having nothing to match by.
bool spares_rows_without_match_value(const MatchedTable& table) {
    return table.target().plan.matching == Matching::by_chosen_columns &&
           table.received().rejections().count() > 0;
}

pg::Select unpaired_addresses(MatchedTable& table, const Scope& scope, const pg::RowStore& differing) {
    const TablePlan& plan = table.target().plan;
    pg::Select select = select_in_scope(table.target(), scope.filter, "tableoid, ctid");
    if (scope.difference) {
        select = {.sql = "SELECT * FROM differing AS here (tableoid, ctid) WHERE true",
                  .stores = {{"differing", &differing}}};
    }
    select.sql += " AND NOT EXISTS (SELECT FROM pairs m WHERE m.c1 = tableoid AND m.c2 = ctid)";
    select.stores.push_back({"pairs", &table.pairs()});
    if (spares_rows_without_match_value(table)) {
        select.sql += fmt::format(" AND num_nulls({}) = 0",
                                  pg::quoted_list(tables::names_of(plan.columns_at(plan.match_columns))));
    }
    return select;
}

/// The join is between two stores, since an extension may run a query on the table where no store can be
/// read.
pg::Select rows_without_incoming_key(MatchedTable& table, const pg::RowStore& candidates) {
    const TablePlan& plan = table.target().plan;
    std::vector<std::string> key;
    for (const tables::Column& column : plan.columns_at(plan.match_columns)) {
        key.push_back(fmt::format("t.c{}", column.number - 1));
    }
    return {
        .sql = fmt::format(
            "SELECT * FROM here t WHERE NOT EXISTS (SELECT FROM incoming i WHERE {}){}",
            same_match_columns_sql(plan, key, incoming_columns_sql("i", plan.match_columns)),
            spares_rows_without_match_value(table) ? fmt::format(" AND num_nulls({}) = 0", joined(key)) : ""),
        .stores = {{"here", &candidates}, {"incoming", &table.rows()}}};
}

/// No pull could have written the rows here without set_columns, so without it a mirror must not delete them.
bool has_forgotten_branch(const Target& target) {
    const std::optional<PartialKey>& key = target.plan.partial_key;
    return key && key->arrives_in_part && key->lacks_default && !target.triggers.any_fires &&
           !target.options.only_compares;
}

Error changed_rows_look_new(const Target& target, std::int64_t surplus) {
    const TablePlan& plan = target.plan;
    const std::string lack = plan.partial_key
                                 ? fmt::format("a key with ({}), which does not arrive",
                                               pg::quoted_list(plan.partial_key->missing_columns))
                                 : "no key";
    return Error{Reason::no_primary_key,
                 "table \"{}\" has {}, so a changed row cannot be told from a new one", plan.label, lack}
        .with_detail("It has {} row(s) that did not arrive, which {} would {}.", surplus,
                     keyword_of(target.options.strategy),
                     target.options.strategy == Strategy::mirror ? "delete"
                                                                 : "keep beside their new versions")
        .with_hint("Name the columns that identify a row with match_on, or {}.",
                   plan.partial_key ? "complete the key with set_columns" : "use the strategy mirror");
}

} // namespace

void find_surplus(MatchedTable& table, const Scope& scope) {
    const Target& target = table.target();
    pg::RowStore candidates{locator_types(target)};
    if (scope.difference) {
        find_differing_rows(target, *scope.difference, candidates);
    } else if (!target.is_direct) {
        pg::Cursor{select_in_scope(target, scope.filter, locator_sql(target))}.drain_into(candidates);
    }
    const pg::LocalSettings settings;
    // The planner cannot tell how many rows a filter leaves, and a store has no index to loop over.
    settings.set("enable_nestloop", "off");
    pg::Cursor{target.is_direct ? unpaired_addresses(table, scope, candidates)
                                : rows_without_incoming_key(table, candidates)}
        .drain_into(table.surplus());
}

void limit_deletes(const std::string& table, std::int64_t deletes, double max_percent,
                   const std::function<std::int64_t()>& count_rows) {
    // Below this, a share says nothing: emptying a table of three rows is no accident.
    constexpr std::int64_t always_deletable_rows = 100;
    if (deletes <= always_deletable_rows || max_percent >= 100) {
        return;
    }
    const std::int64_t rows = count_rows();
    const double percent = 100.0 * static_cast<double>(deletes) / static_cast<double>(rows);
    if (percent > max_percent) {
        throw Error{Reason::too_many_deletes, "mirror would delete {} of the {} rows of table \"{}\"",
                    deletes, rows, table}
            .with_detail("That is {:.1f}%, and max_delete_percent is {}.", percent, max_percent)
            .with_hint("If that is right, raise max_delete_percent.");
    }
}

void check_surplus(MatchedTable& table) {
    const Target& target = table.target();
    if (target.options.strategy == Strategy::mirror && !has_forgotten_branch(target)) {
        limit_deletes(target.plan.label, table.surplus().size(), target.options.max_delete_percent,
                      [&] { return count_rows_here(target); });
    } else if (!table.surplus().empty()) {
        throw changed_rows_look_new(target, table.surplus().size());
    }
}

} // namespace peersync::receive
