#include "store/site/rule_bindings.hpp"

#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

using policy::TablePattern;

std::vector<std::string> texts_of(const std::vector<TablePattern>& entries) {
    std::vector<std::string> texts(entries.size());
    std::ranges::transform(entries, texts.begin(), &TablePattern::text);
    return texts;
}

void update_setting(const Connection& connection, std::string_view setting,
                    const std::vector<TablePattern>& entries, const policy::Catalog& catalog) {
    // A pin that another transaction is deleting is no reason to hold up a migration.
    owner_query("DELETE FROM peersync.pin WHERE ctid = ANY (ARRAY("
                "SELECT ctid FROM peersync.pin WHERE connection_id = $1 AND setting = $2"
                " AND (entry <> ALL ($3) OR NOT EXISTS (SELECT FROM pg_class WHERE oid = relation))"
                " FOR UPDATE SKIP LOCKED))",
                connection.id, setting, texts_of(entries));
    const policy::TableBindings bindings = table_bindings_of(connection, setting);
    for (const TablePattern& entry : entries) {
        if (!entry.is_everything()) {
            const std::set<Oid> meant = hidden_by(entry, catalog, bindings);
            owner_query("INSERT INTO peersync.pin SELECT $1, $2, $3, unnest($4)::regclass"
                        " EXCEPT SELECT * FROM peersync.pin WHERE connection_id = $1",
                        connection.id, setting, entry.text, std::vector<Oid>{meant.begin(), meant.end()});
        }
    }
}

void store_column_binding(const Connection& connection, const std::string& entry, Oid table,
                          const std::string& column) {
    owner_query("INSERT INTO peersync.column_pin SELECT $1, $2, $3::regclass, $4::name"
                " EXCEPT SELECT * FROM peersync.column_pin WHERE connection_id = $1",
                connection.id, entry, table, column);
}

} // namespace

policy::TableBindings table_bindings_of(const Connection& connection, std::string_view setting) {
    policy::TableBindings bindings;
    for (const pg::Row& row : owner_query_latest(
             "SELECT entry, relation FROM peersync.pin WHERE connection_id = $1 AND setting = $2",
             connection.id, setting)) {
        bindings[row.get<std::string>("entry")].insert(row.get<Oid>("relation"));
    }
    return bindings;
}

policy::ColumnBindings column_bindings_of(std::int64_t connection_id, const policy::Catalog& catalog) {
    policy::ColumnBindings bindings;
    for (const pg::Row& row :
         owner_query_latest("SELECT * FROM peersync.column_pin WHERE connection_id = $1", connection_id)) {
        const auto table = row.get<Oid>("relation");
        bindings[{table, row.get<std::string>("column_name")}] = row.get<std::string>("entry");
        // Partitions and children that have come since have the column under its new name too.
        for (const Oid descendant : policy::with_descendants({table}, catalog)) {
            bindings.try_emplace({descendant, row.get<std::string>("column_name")},
                                 row.get<std::string>("entry"));
        }
    }
    return bindings;
}

policy::MaskRules mask_rules_of(const Connection& connection, const policy::Catalog& catalog) {
    if (connection.masks.empty()) {
        return {};
    }
    return {connection.masks, catalog, table_bindings_of(connection, "masks"),
            column_bindings_of(connection.id, catalog)};
}

void update_bindings(const Connection& connection, const policy::Catalog& catalog) {
    std::vector<TablePattern> filtered;
    for (const auto& [entry, sql] : connection.row_filters) {
        filtered.push_back(TablePattern::parse(entry));
    }
    std::vector<TablePattern> masked;
    for (const auto& [entry, mask] : connection.masks) {
        masked.push_back(policy::ColumnPattern::parse(entry).table);
    }
    update_setting(connection, "excluded_tables", policy::parse_table_patterns(connection.tables.excluded),
                   catalog);
    update_setting(connection, "row_filters", filtered, catalog);
    update_setting(connection, "masks", masked, catalog);

    owner_query("DELETE FROM peersync.column_pin WHERE connection_id = $1 AND entry <> ALL ($2)",
                connection.id, texts_of(masked));
    for (const auto& [column, entry] : column_bindings_of(connection.id, catalog)) {
        store_column_binding(connection, entry, column.first, column.second);
    }
}

void bind_column(const Connection& connection, const policy::Catalog& catalog, const ColumnRename& rename) {
    std::set<Oid> tables{rename.relation};
    for (const pg::Row& typed :
         owner_query("SELECT typed.oid FROM pg_class AS typed JOIN pg_type ON pg_type.oid = reloftype"
                     " WHERE typrelid = $1",
                     rename.relation)) {
        tables.insert(typed.get<Oid>());
    }
    const policy::MaskRules rules = mask_rules_of(connection, catalog);
    for (const Oid table : policy::with_descendants(tables, catalog)) {
        const policy::MaskRule* rule = rules.rule_for(table, rename.from);
        if (hides(rule)) {
            owner_query("DELETE FROM peersync.column_pin WHERE connection_id = $1 AND relation = $2 AND "
                        "column_name IN ($3, $4)",
                        connection.id, table, rename.from, rename.to);
            store_column_binding(connection, rule->pattern.table.text, table, rename.to);
        }
    }
}

void bind_uncovered_columns(const Connection& connection, const policy::Catalog& before,
                            const policy::Catalog& after) {
    const policy::MaskRules old_rules = mask_rules_of(connection, before);
    const policy::MaskRules new_rules = mask_rules_of(connection, after);
    std::vector<Oid> newly_covered;
    for (std::size_t i = 0; i < new_rules.all().size(); ++i) {
        std::ranges::set_difference(new_rules.all()[i].tables, old_rules.all()[i].tables,
                                    std::back_inserter(newly_covered));
    }
    for (const pg::Row& row : owner_query_latest("SELECT attrelid, attname FROM pg_attribute WHERE attrelid "
                                                 "= ANY ($1) AND attnum > 0 AND NOT attisdropped",
                                                 newly_covered)) {
        const auto table = row.get<Oid>("attrelid");
        const auto column = row.get<std::string>("attname");
        const policy::MaskRule* rule = old_rules.rule_for(table, column);
        if (hides(rule) && !hides(new_rules.rule_for(table, column))) {
            store_column_binding(connection, rule->pattern.table.text, table, column);
        }
    }
}

} // namespace peersync::store
