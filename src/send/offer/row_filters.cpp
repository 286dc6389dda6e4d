#include "send/offer/row_filters.hpp"

#include "pg/catalog/names.hpp"
#include "pg/sql/user_expression.hpp"
#include "send/offer/broken_rule.hpp"
#include "store/site/rule_inputs.hpp"
#include "tables/schema/source.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::send {

RowFilters::RowFilters(const store::Connection& connection, const policy::Catalog& catalog,
                       const store::RuleBindings& bindings)
    : connection_id_{connection.id}, catalog_{catalog} {
    const policy::TableBindings bound = bindings.tables(store::BindingKind::row_filters);
    for (const auto& [entry, sql] : connection.row_filters) {
        const auto pattern = policy::TablePattern::parse(entry);
        filters_.push_back({.pattern = pattern, .sql = sql, .tables = hidden_by(pattern, catalog, bound)});
    }
}

std::vector<std::string> RowFilters::conditions(Oid table, const std::vector<Oid>& partitions) const {
    std::vector<std::string> conditions;
    for (const Filter& filter : filters_) {
        if (filter.tables.contains(table)) {
            conditions.push_back(resolved(filter, table, table));
            continue;
        }
        std::vector<Oid> covered;
        Oid example = InvalidOid;
        for (const Oid partition : partitions) {
            if (filter.tables.contains(partition)) {
                covered.push_back(partition);
                example = partition;
            }
        }
        if (!covered.empty()) {
            conditions.push_back(fmt::format("({} OR {})", tables::outside_partitions_sql(table, covered),
                                             resolved(filter, table, example)));
        }
    }
    return conditions;
}

bool RowFilters::covers(Oid table) const {
    return std::ranges::any_of(filters_, [&](const Filter& filter) { return filter.tables.contains(table); });
}

std::string RowFilters::resolved(const Filter& filter, Oid table, Oid covered) const {
    const pg::OpenRelation relation{table, AccessShareLock};
    try {
        std::string condition = pg::resolve_expression(
            filter.sql, relation, name_in_entry(filter.pattern, covered, catalog_), BOOLOID);
        store::require_same_inputs(connection_id_,
                                   {store::BindingKind::row_filters, filter.pattern.text, filter.sql});
        return condition;
    } catch (const Error& cause) {
        throw broken_rule(Reason::invalid_row_filter,
                          fmt::format(R"(row filter "{}" does not fit table "{}")", filter.pattern.text,
                                      pg::quoted(catalog_.at(table).name)),
                          cause);
    }
}

} // namespace peersync::send
