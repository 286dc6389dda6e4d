#include "store/site/rule_bindings.hpp"

#include "pg/catalog/names.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

using policy::MaskRule;
using policy::TablePattern;
using Bindings = std::set<Binding>;

std::vector<TablePattern> entries_of(const Connection& connection, BindingKind kind) {
    if (kind == BindingKind::excluded_tables) {
        return policy::parse_table_patterns(connection.tables.excluded);
    }
    std::vector<TablePattern> entries;
    if (kind == BindingKind::row_filters) {
        for (const auto& [entry, sql] : connection.row_filters) {
            entries.push_back(tables_named_by(kind, entry));
        }
    } else {
        for (const auto& [entry, mask] : connection.masks) {
            entries.push_back(tables_named_by(kind, entry));
        }
    }
    return entries;
}

/// Partitions and children have every column of their parents, also those that came after the binding.
void extend_to_descendants(Bindings& bindings, const policy::Catalog& catalog) {
    std::multimap<Oid, Binding> of_columns;
    for (const Binding& binding : bindings) {
        if (!binding.column.empty()) {
            of_columns.emplace(binding.table, binding);
        }
    }
    if (of_columns.empty()) {
        return;
    }
    for (const auto& [id, table] : catalog) {
        for (const Oid ancestor : table.ancestors) {
            for (auto [found, end] = of_columns.equal_range(ancestor); found != end; ++found) {
                Binding inherited = found->second;
                inherited.table = id;
                bindings.insert(std::move(inherited));
            }
        }
    }
}

/// Bindings as arrays, so that one statement stores them all.
struct BindingArrays {
    void add(const Binding& binding, const policy::TableName& name) {
        kinds.push_back(keyword_of(binding.kind));
        entries.push_back(binding.entry);
        ids.push_back(binding.table);
        schemas.push_back(name.schema);
        names.push_back(name.name);
        columns.push_back(binding.column);
    }

    std::vector<std::string> kinds, entries, schemas, names, columns;
    std::vector<Oid> ids;
};

void save_oids(const Connection& connection, const Bindings& bindings) {
    BindingArrays rows;
    for (const Binding& binding : bindings) {
        rows.add(binding, {});
    }
    owner_query("WITH given (kind, entry, id, column_name) AS (SELECT * FROM unnest($2, $3, $4, $5)),"
                " of_tables AS (INSERT INTO peersync.pin SELECT $1, kind, entry, id::regclass FROM given"
                "  WHERE kind IN ('excluded_tables', 'row_filters', 'masks')"
                "  EXCEPT SELECT * FROM peersync.pin WHERE connection_id = $1)"
                " INSERT INTO peersync.column_pin SELECT $1, entry, id::regclass, column_name::name"
                " FROM given WHERE kind = 'masked_column'"
                " EXCEPT SELECT * FROM peersync.column_pin WHERE connection_id = $1",
                connection.id, rows.kinds, rows.entries, rows.ids, rows.columns);
}

/// A "keep" entry uncovers, so it passes to the next table of a name only together with an entry that hides
/// the same tables' columns, as `users.id` does with `users.*`.
std::set<std::string> lone_keep_entries(const policy::MaskRules& rules) {
    std::set<std::string> entries;
    for (const MaskRule& rule : rules.all()) {
        const auto is_its_rule = [&](const MaskRule& other) {
            return hides(&other) && other.tables == rule.tables;
        };
        if (!hides(&rule) && std::ranges::none_of(rules.all(), is_its_rule)) {
            entries.insert(rule.pattern.table.text);
        }
    }
    return entries;
}

void save(const Connection& connection, const Bindings& bindings, const policy::MaskRules& rules,
          std::initializer_list<const policy::Catalog*> namings) {
    if (bindings.empty()) {
        return;
    }
    save_oids(connection, bindings);
    if (!can_bind_names()) {
        return;
    }
    const std::set<std::string> by_oid_only = lone_keep_entries(rules);
    BindingArrays rows;
    for (const Binding& binding : bindings) {
        if (binding.kind != BindingKind::masks || !by_oid_only.contains(binding.entry)) {
            for (const policy::Catalog* catalog : namings) {
                rows.add(binding, catalog->at(binding.table).name);
            }
        }
    }
    owner_query("INSERT INTO peersync.name_binding SELECT $1, * FROM unnest($2, $3, $4, $5, $6)"
                " EXCEPT SELECT * FROM peersync.name_binding WHERE connection_id = $1",
                connection.id, rows.kinds, rows.entries, rows.schemas, rows.names, rows.columns);
}

/// A row that another transaction is deleting is no reason to hold up a migration.
template <class... Args>
void forget(std::string_view table, const Connection& connection, std::string_view condition,
            const Args&... args) {
    owner_query(fmt::format("DELETE FROM peersync.{0} WHERE ctid = ANY (ARRAY(SELECT ctid FROM peersync.{0}"
                            " WHERE connection_id = $1 AND {1} FOR UPDATE SKIP LOCKED))",
                            table, condition),
                connection.id, args...);
}

void forget_dropped_tables(const Connection& connection) {
    for (const char* table : {"pin", "column_pin"}) {
        forget(table, connection, "NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)");
    }
}

void forget_former_entries(const Connection& connection) {
    for (const std::string word : keywords(BindingKind{})) {
        const auto kind = parse_keyword<BindingKind>(word, "kind");
        std::vector<std::string> entries;
        std::ranges::transform(entries_of(connection, kind), std::back_inserter(entries),
                               &TablePattern::text);
        forget("name_binding", connection, "kind = $2 AND entry <> ALL ($3)", word, entries);
        if (kind == BindingKind::masked_column) {
            forget("column_pin", connection, "entry <> ALL ($2)", entries);
        } else {
            forget("pin", connection, "setting = $2 AND entry <> ALL ($3)", word, entries);
        }
    }
}

void bind_tables(Bindings& bindings, const Connection& connection, const RuleBindings& known,
                 const policy::Catalog& catalog) {
    for (const auto kind : {BindingKind::excluded_tables, BindingKind::row_filters, BindingKind::masks}) {
        const policy::TableBindings bound = known.tables(kind);
        for (const TablePattern& entry : entries_of(connection, kind)) {
            for (const Oid table :
                 entry.is_everything() ? std::set<Oid>{} : hidden_by(entry, catalog, bound)) {
                bindings.insert({kind, table, "", entry.text});
            }
        }
    }
}

bool hides_one_column(const MaskRule& rule) {
    return hides(&rule) && rule.pattern.names_one_column();
}

void bind_required_columns(Bindings& bindings, const policy::MaskRules& rules) {
    std::set<Oid> tables;
    for (const MaskRule& rule : rules.all()) {
        if (hides_one_column(rule)) {
            tables.insert(rule.tables.begin(), rule.tables.end());
        }
    }
    for (const auto& [table, columns] : column_names_of(tables)) {
        for (const MaskRule& rule : rules.all()) {
            const auto is_covered = [&, id = table](const std::string& column) {
                return rules.covers(rule, id, column);
            };
            if (hides_one_column(rule) && rule.tables.contains(table) &&
                std::ranges::any_of(columns, is_covered)) {
                bindings.insert({BindingKind::required_column, table, "", rule.pattern.table.text});
            }
        }
    }
}

void bind_derived_columns(Bindings& bindings, const policy::MaskRules& rules) {
    if (rules.all().empty() || !can_bind_names()) {
        return;
    }
    for (const pg::Row& row : owner_query_latest("TABLE peersync.generation_input")) {
        const auto table = row.get<Oid>("relation");
        if (const MaskRule* rule = rules.rule_for(table, row.get<std::string>("input")); hides(rule)) {
            bindings.insert({BindingKind::derived_column, table, row.get<std::string>("generated"),
                             rule->pattern.table.text});
        }
    }
}

Bindings all_that_is_covered(const Connection& connection, const RuleBindings& known,
                             const policy::Catalog& catalog) {
    Bindings bindings = known.all();
    bind_tables(bindings, connection, known, catalog);
    bind_required_columns(bindings, known.masks());
    bind_derived_columns(bindings, known.masks());
    return bindings;
}

/// A new entry that names a renamed column by today's name takes over from the entry that followed it there.
void bind_successors(Bindings& bindings, const RuleBindings& known) {
    const policy::TableBindings bound = known.tables(BindingKind::masks);
    for (const MaskRule& rule : known.masks().all()) {
        if (!hides_one_column(rule) || bound.contains(rule.pattern.table.text)) {
            continue;
        }
        for (const auto& [column, entry] : known.columns(BindingKind::masked_column)) {
            if (known.masks().covers(rule, column.first, column.second)) {
                bindings.insert(
                    {BindingKind::masked_column, column.first, column.second, rule.pattern.table.text});
            }
        }
    }
}

/// The old name stays bound too, since a column that is added under it may be about to get the values.
void bind_renamed_column(Bindings& bindings, const Connection& connection, const policy::MaskRules& rules,
                         const SchemaChange& change) {
    const ColumnRename& rename = change.column_rename.value();
    for (const Binding& binding : Bindings{bindings}) {
        if (binding.kind == BindingKind::derived_column && binding.column == rename.from &&
            rename.tables.contains(binding.table)) {
            bindings.insert({binding.kind, binding.table, rename.to, binding.entry});
        }
    }
    for (const Oid table : rename.tables) {
        const MaskRule* winner = rules.rule_for(table, rename.from);
        if (!hides(winner)) {
            continue;
        }
        // Two masked columns that trade names each keep their own mask.
        std::erase_if(bindings, [&](const Binding& old) {
            return old.kind == BindingKind::masked_column && old.table == table && old.column == rename.to;
        });
        forget("column_pin", connection, "relation = $2 AND column_name = $3", table, rename.to);
        if (const policy::TableName& name = change.before.at(table).name; can_bind_names()) {
            forget("name_binding", connection,
                   "(kind, schema_name, table_name, column_name) = ('masked_column', $2, $3, $4)",
                   name.schema, name.name, rename.to);
        }
        // The entries that lose to the winner today take its place if it is taken out.
        for (const MaskRule& rule : std::span{winner, rules.all().data() + rules.all().size()}) {
            if (hides(&rule) && rules.covers(rule, table, rename.from)) {
                bindings.insert({BindingKind::masked_column, table, rename.to, rule.pattern.table.text});
            }
        }
    }
}

/// The masked columns of tables that are about to get a name or a parent which a "keep" entry covers.
Bindings about_to_be_uncovered(const policy::MaskRules& before, const policy::MaskRules& after) {
    std::set<Oid> newly_covered;
    for (std::size_t i = 0; i < after.all().size(); ++i) {
        std::ranges::set_difference(after.all()[i].tables, before.all()[i].tables,
                                    std::inserter(newly_covered, newly_covered.end()));
    }
    Bindings bindings;
    for (const auto& [table, columns] : column_names_of(newly_covered)) {
        for (const std::string& column : columns) {
            const MaskRule* rule = before.rule_for(table, column);
            if (hides(rule) && !hides(after.rule_for(table, column))) {
                bindings.insert({BindingKind::masked_column, table, column, rule->pattern.table.text});
            }
        }
    }
    return bindings;
}

} // namespace

TablePattern tables_named_by(BindingKind kind, const std::string& entry) {
    const bool names_a_table = kind == BindingKind::excluded_tables || kind == BindingKind::row_filters;
    return names_a_table ? TablePattern::parse(entry) : policy::ColumnPattern::parse(entry).table;
}

RuleBindings::RuleBindings(const Connection& connection, const policy::Catalog& catalog)
    : connection_id_{connection.id}, catalog_{catalog} {
    if (connection.tables.excluded.empty() && connection.row_filters.empty() && connection.masks.empty()) {
        return;
    }
    for (const auto& [id, table] : catalog) {
        ids_.emplace(table.name, id);
    }
    bindings_ = read(Scope::everything);
    masks_ = {connection.masks, catalog, tables(BindingKind::masks), columns(BindingKind::masked_column)};
}

Bindings RuleBindings::read(Scope scope) const {
    const std::string_view by_oid =
        "SELECT connection_id, setting, entry, relation::oid, '', '', '' FROM peersync.pin UNION ALL"
        " SELECT connection_id, 'masked_column', entry, relation, '', '', column_name FROM "
        "peersync.column_pin";
    const std::string_view by_name =
        " UNION ALL SELECT connection_id, kind, entry, 0, schema_name, table_name,"
        " column_name FROM peersync.name_binding";
    Bindings bindings;
    for (const pg::Row& row : owner_query_latest(
             fmt::format(
                 "SELECT * FROM ({}{}) AS b (connection_id, kind, entry, id, schema, name, column_name)"
                 " WHERE connection_id = $1 AND (column_name <> '' OR $2)",
                 by_oid, can_bind_names() ? by_name : ""),
             connection_id_, scope == Scope::everything)) {
        const auto named = ids_.find({row.get<std::string>("schema"), row.get<std::string>("name")});
        if (const Oid table = named == ids_.end() ? row.get<Oid>("id") : named->second;
            catalog_.contains(table)) {
            bindings.insert({keyword_in<BindingKind>(row, "kind"), table, row.get<std::string>("column_name"),
                             row.get<std::string>("entry")});
        }
    }
    extend_to_descendants(bindings, catalog_);
    return bindings;
}

policy::TableBindings RuleBindings::tables(BindingKind kind) const {
    policy::TableBindings tables;
    for (const Binding& binding : bindings_) {
        if (binding.kind == kind) {
            tables[binding.entry].insert(binding.table);
        }
    }
    return tables;
}

policy::ColumnBindings RuleBindings::columns(BindingKind kind) const {
    policy::ColumnBindings columns;
    for (const Binding& binding : bindings_) {
        if (binding.kind == kind) {
            columns.emplace(std::pair{binding.table, binding.column}, binding.entry);
        }
    }
    return columns;
}

bool RuleBindings::are_outdated_for(const std::vector<Oid>& tables) const {
    return std::ranges::any_of(read(Scope::columns), [&](const Binding& latest) {
        return !bindings_.contains(latest) && std::ranges::count(tables, latest.table) > 0;
    });
}

void bind_rules(const Connection& connection, const policy::Catalog& catalog) {
    forget_former_entries(connection);
    const RuleBindings known{connection, catalog};
    Bindings bindings = all_that_is_covered(connection, known, catalog);
    bind_successors(bindings, known);
    save(connection, bindings, known.masks(), {&catalog});
}

// This frees no entry, since the connection's settings may have changed after they were read.
void bind_rules_across(const Connection& connection, const SchemaChange& change) {
    forget_dropped_tables(connection);
    const RuleBindings known{connection, change.before};
    Bindings bindings = all_that_is_covered(connection, known, change.before);
    if (change.column_rename) {
        bind_renamed_column(bindings, connection, known.masks(), change);
    } else if (!connection.masks.empty()) {
        bindings.merge(about_to_be_uncovered(known.masks(), RuleBindings{connection, change.after}.masks()));
    }
    save(connection, bindings, known.masks(), {&change.before, &change.after});
}

bool can_bind_names() {
    return pg::table_with_name({.schema = "peersync", .name = "name_binding"}) != InvalidOid;
}

std::map<Oid, std::vector<std::string>> column_names_of(const std::set<Oid>& tables) {
    std::map<Oid, std::vector<std::string>> names;
    if (!tables.empty()) {
        for (const pg::Row& row :
             owner_query_latest("SELECT attrelid, attname FROM pg_attribute WHERE attrelid"
                                " = ANY ($1) AND attnum > 0 AND NOT attisdropped",
                                std::vector<Oid>{tables.begin(), tables.end()})) {
            names[row.get<Oid>("attrelid")].push_back(row.get<std::string>("attname"));
        }
    }
    return names;
}

} // namespace peersync::store
