// The SQL functions with which an admin finds a connection's new columns, masks them and accepts them.
#include "api/review/mask_suggestions.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/transaction.hpp"
#include "pg/sql/function.hpp"
#include "receive/plan/pull_arguments.hpp"
#include "store/site/access.hpp"
#include "store/site/audit.hpp"

#include <algorithm>

namespace peersync::api {
namespace {

std::vector<Oid> all_tables_of(const send::Offer& offer) {
    return offer.select({policy::TablePattern::parse("*")});
}

/// Calls `visit` with a table's OID and name and one of its columns, for each of `columns`.
template <class Visit>
void for_each_column(const send::Offer& offer, const store::TableColumns& columns, Visit visit) {
    for (const Oid table : offer.ids()) {
        const auto found = columns.find(table);
        if (found == columns.end()) {
            continue;
        }
        for (const tables::Column& column : tables::columns_of(pg::OpenRelation{table, AccessShareLock})) {
            if (std::ranges::count(found->second, column.name) > 0) {
                visit(table, pg::quoted(offer.tables().at(table)), column);
            }
        }
    }
}

std::string type_of(const tables::Column& column) {
    return pg::type_name(column.type.type, column.type.modifier);
}

/// Only a role that could preview the rows may have them sampled. A broken rule must not hide the new
/// columns.
std::map<ColumnKey, Suggestion> suggestions_for(const store::Connection& connection, const send::Offer& offer,
                                                const store::TableColumns& columns) {
    const Oid role = connection.exporting_role();
    const Evidence evidence =
        pg::can_become(GetUserId(), role) ? Evidence::names_and_values : Evidence::names;
    std::map<ColumnKey, Suggestion> suggestions;
    for (const auto& entry : columns) {
        try {
            suggestions.merge(pg::in_subtransaction([&] {
                const pg::ActingAs reader{role, pg::Confinement::restricted};
                return suggest_masks(offer, {entry.first}, evidence);
            }));
        } catch (const Error& error) {
            if (error.is_cancel()) {
                throw;
            }
        }
    }
    return suggestions;
}

} // namespace

PEERSYNC_FUNCTION(sync_suggest_masks) {
    store::require_access(store::Access::admin);
    const store::Connection connection = store::connection_named(call.get<std::string>("connection"));
    require_direction(connection, policy::Direction::sender);
    store::require_membership(connection.exporting_role());

    const pg::ActingAs reader{connection.exporting_role(), pg::Confinement::restricted};
    const send::Offer offer{send::as_if_reviewed(connection)};
    std::vector<Oid> tables = all_tables_of(offer);
    std::erase_if(tables, [&](Oid table) { return offer.bypasses().refusal(table).has_value(); });
    const std::map<ColumnKey, Suggestion> suggestions =
        suggest_masks(offer, tables, Evidence::names_and_values);
    store::TableColumns columns;
    for (const auto& [column, suggestion] : suggestions) {
        columns[column.first].push_back(column.second);
    }
    for_each_column(offer, columns, [&](Oid table, const std::string& name, const tables::Column& column) {
        const Suggestion& suggestion = suggestions.at({table, column.name});
        call.add_row(name, column.name, suggestion.kind, suggestion.mask, suggestion.reason);
    });
}

PEERSYNC_FUNCTION(sync_review_columns) {
    const store::Connection connection = store::connection_to_change(call.get<std::string>("connection"));
    require_direction(connection, policy::Direction::sender);
    const send::Offer offer{send::as_if_reviewed(connection)};
    const std::vector<Oid> tables =
        offer.select(policy::parse_table_patterns(receive::tables_argument(call)));
    std::vector<std::string> accepted;
    // The locks keep a migration from adding a column that the result would not show.
    std::ranges::for_each(tables, [](Oid table) { const pg::OpenRelation locked{table, AccessShareLock}; });
    for_each_column(offer, store::unreviewed_columns(connection.id, tables),
                    [&](Oid /*table*/, const std::string& name, const tables::Column& column) {
                        call.add_row(name, column.name, type_of(column));
                        accepted.push_back(name + '.' + pg::quoted(column.name));
                    });
    store::accept_columns(connection, tables);
    if (!accepted.empty()) {
        store::audit({.action = "columns_reviewed",
                      .connection = &connection,
                      .details = wire::Json::object({{"columns", accepted}})});
    }
}

PEERSYNC_FUNCTION(peersync_unreviewed_columns) {
    store::require_access(store::Access::monitor);
    const store::Connection connection = store::connection_named(call.get<std::string>("connection_id"));
    const send::Offer offer{send::as_if_reviewed(connection)};
    const store::TableColumns columns = store::unreviewed_columns(connection.id, all_tables_of(offer));
    if (columns.empty()) {
        return;
    }
    const std::map<ColumnKey, Suggestion> suggestions = suggestions_for(connection, offer, columns);
    for_each_column(offer, columns, [&](Oid table, const std::string& name, const tables::Column& column) {
        const auto suggestion = suggestions.find({table, column.name});
        call.add_row(name, column.name, type_of(column),
                     suggestion == suggestions.end() ? wire::Json{} : suggestion->second.mask);
    });
}

} // namespace peersync::api
