#include "send/offer/offer.hpp"

#include "pg/catalog/names.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

using policy::TableName;
using policy::TablePattern;

bool is_reserved(const TableName& name) {
    return name.schema.starts_with("pg_") || name.schema == "information_schema" ||
           name.schema == "peersync" ||
           pg::table_with_name({.schema = "pg_catalog", .name = name.name}) != InvalidOid;
}

/// The name of a table that `pattern` could mean.
TableName example_of(const TablePattern& pattern) {
    return {.schema = pattern.schema ? pattern.schema->folded() : "public", .name = pattern.table.folded()};
}

std::map<Oid, tables::ListedTable> tables_by_id(Oid reader) {
    std::map<Oid, tables::ListedTable> listed;
    for (tables::ListedTable& table : tables::list_tables(reader)) {
        listed.emplace(table.id, std::move(table));
    }
    return listed;
}

policy::Catalog catalog_of(const std::map<Oid, tables::ListedTable>& listed) {
    policy::Catalog catalog;
    for (const auto& [id, table] : listed) {
        catalog[id] = {.id = id,
                       .name = table.name,
                       .only_by_name = !table.is_table,
                       .is_partition = table.is_partition,
                       .ancestors = table.ancestors};
    }
    return catalog;
}

} // namespace

policy::Catalog current_catalog() {
    policy::Catalog catalog;
    for (const pg::Row& row : store::owner_query_latest("SELECT * FROM peersync.users_tables(NULL)")) {
        const auto id = row.get<Oid>("id");
        catalog[id] = {.id = id,
                       .name = {row.get<std::string>("schema_name"), row.get<std::string>("table_name")},
                       .only_by_name = !row.get<bool>("is_table"),
                       .is_partition = row.get<bool>("is_partition"),
                       .ancestors = row.get<std::vector<Oid>>("ancestors")};
    }
    return catalog;
}

store::Connection as_if_reviewed(store::Connection connection) {
    connection.new_columns = policy::NewColumns::serve;
    return connection;
}

Offer::Offer(const store::Connection& connection)
    : connection_{connection}, listed_{tables_by_id(connection.run_as.value_or(InvalidOid))},
      catalog_{catalog_of(listed_)}, bindings_{connection, catalog_},
      rules_{connection_.tables, catalog_, bindings_.tables(store::BindingKind::excluded_tables)},
      row_filters_{connection, catalog_, bindings_}, masks_{connection, catalog_, bindings_},
      bypasses_{connection, {listed_, catalog_, bindings_, row_filters_}} {
    if (connection.new_columns == policy::NewColumns::omit) {
        reviewed_ = store::reviewed_tables(connection);
    }
    for (const auto& [id, relation] : catalog_) {
        for (const Oid ancestor : relation.is_partition ? relation.ancestors : std::vector<Oid>{}) {
            partitions_[ancestor].push_back(id);
        }
        if (includes(id)) {
            offered_.emplace(relation.name, id);
            names_.emplace(id, relation.name);
        }
    }
}

std::vector<Oid> Offer::ids() const {
    std::vector<Oid> ids;
    for (const auto& [name, id] : offered_) {
        ids.push_back(id);
    }
    return ids;
}

bool Offer::would_allow(const TableName& name) const {
    return policy::prospect_of(name, connection_.tables).allowed;
}

bool Offer::would_exclude(const TableName& name) const {
    return is_excluded(policy::parse_table_patterns(connection_.tables.excluded), name);
}

bool Offer::includes(Oid table) const {
    const auto is_reviewed = [&](Oid id) { return reviewed_.contains(id); };
    const policy::Relation& relation = catalog_.at(table);
    return rules_.allows(table) && can_read(table) &&
           (connection_.new_columns != policy::NewColumns::omit || is_reviewed(table) ||
            (relation.is_partition && std::ranges::any_of(relation.ancestors, is_reviewed)));
}

// The review is read under the table's lock, since a migration may have been renaming its columns.
std::vector<std::string> Offer::held_back_columns(Oid table) const {
    if (connection_.new_columns == policy::NewColumns::serve) {
        return {};
    }
    std::vector<std::string> columns = store::unreviewed_columns(connection_.id, {table})[table];
    if (connection_.new_columns == policy::NewColumns::refuse && !columns.empty()) {
        throw Error{Reason::unreviewed_columns, R"(table "{}" has columns that the sender has not reviewed)",
                    pg::quoted(catalog_.at(table).name)}
            .with_hint("The sender's admin finds them in sync_unreviewed_columns, and accepts them with "
                       "sync_review_columns({}).",
                       pg::quoted_literal(connection_.name));
    }
    return columns;
}

store::TableColumns Offer::unnoticed_columns(const std::vector<Oid>& tables) const {
    if (connection_.masks.empty() || connection_.new_columns != policy::NewColumns::serve) {
        return {};
    }
    store::TableColumns columns = store::unreviewed_columns(connection_.id, tables);
    for (auto& [table, names] : columns) {
        const tables::Source served = source(table);
        std::erase_if(names, [&](const std::string& name) { return served.masks.contains(name); });
    }
    return store::not_yet_reported(connection_.id, std::move(columns));
}

tables::Source Offer::source(Oid table) const {
    // The name was looked up before this lock was taken, perhaps while a migration held the table.
    const pg::OpenRelation locked{table, AccessShareLock};
    if (const TableName& name = catalog_.at(table).name; pg::table_name(table) != name) {
        throw Error{Reason::schema_changed, R"(table "{}" was renamed during the request)", pg::quoted(name)}
            .with_hint("Try again.");
    }
    if (std::optional<Error> refusal = bypasses_.refusal(table)) {
        throw std::move(*refusal);
    }
    tables::Source source{.table = table, .mask_key = connection_.mask_key};
    std::vector<Oid> served_partitions;
    for (const Oid partition : partitions_of(table)) {
        (rules_.excluded().contains(partition) ? source.hidden_partitions : served_partitions)
            .push_back(partition);
    }
    source.conditions = row_filters_.conditions(table, served_partitions);
    source.masks = masks_.masks(table, served_partitions, held_back_columns(table));
    return source;
}

std::vector<Oid> Offer::partitions_of(Oid table) const {
    const auto found = partitions_.find(table);
    return found == partitions_.end() ? std::vector<Oid>{} : found->second;
}

wire::TableDescription Offer::describe(Oid table, wire::Depth depth) const {
    wire::TableDescription description = tables::describe(listed_.at(table), source(table), depth, names_);
    description.requires_approval = needs_approval(table);
    return description;
}

std::vector<Oid> Offer::select(const std::vector<TablePattern>& patterns) const {
    std::vector<TableName> names;
    for (const auto& [name, id] : offered_) {
        names.push_back(name);
    }
    std::set<Oid> meant;
    for (const TablePattern& pattern : patterns) {
        pg::check_for_interrupts();
        const std::vector<std::size_t> found = find_tables(pattern, names);
        if (found.empty() && !pattern.is_everything()) {
            throw not_offered(example_of(pattern), pattern.text);
        }
        for (const std::size_t position : found) {
            meant.insert(offered_.at(names[position]));
        }
    }
    const auto is_meant = [&](Oid id) { return meant.contains(id); };
    std::vector<Oid> selected;
    for (const auto& [name, id] : offered_) {
        const policy::Relation& relation = catalog_.at(id);
        if (is_meant(id) && !(relation.is_partition && std::ranges::any_of(relation.ancestors, is_meant))) {
            selected.push_back(id);
        }
    }
    return selected;
}

Oid Offer::widest_holding(Oid part) const {
    Oid widest = names_.contains(part) ? part : InvalidOid;
    for (const Oid ancestor : pg::partition_ancestors(part)) {
        widest = names_.contains(ancestor) ? ancestor : widest;
    }
    return widest;
}

Oid Offer::table_named(const TableName& name) const {
    const auto found = offered_.find(name);
    if (found == offered_.end()) {
        throw not_offered(name, name.schema + '.' + name.name);
    }
    return found->second;
}

policy::Prospect Offer::prospect_of(const TablePattern& pattern) const {
    std::vector<TableName> names;
    std::vector<Oid> ids;
    for (const auto& [id, relation] : catalog_) {
        names.push_back(relation.name);
        ids.push_back(id);
    }
    const std::vector<std::size_t> found = find_tables(pattern, names);
    if (found.empty()) {
        return prospect_of_new(example_of(pattern));
    }
    return {.allowed = std::ranges::all_of(
                found, [&](std::size_t i) { return includes(ids[i]) && !bypasses_.refusal(ids[i]); }),
            .needs_approval =
                std::ranges::any_of(found, [&](std::size_t i) { return needs_approval(ids[i]); })};
}

policy::Prospect Offer::prospect_of_new(const TableName& name) const {
    policy::Prospect prospect = policy::prospect_of(name, connection_.tables);
    prospect.allowed = prospect.allowed && !is_reserved(name) && pg::table_with_name(name) == InvalidOid;
    return prospect;
}

// Outside the lists the answer is the same whether or not the table exists, so a peer cannot probe for names.
Error Offer::not_offered(const TableName& name, std::string_view as_typed) const {
    if (prospect_of_new(name).allowed) {
        return Error{Reason::table_not_found, R"(connection "{}" has no table "{}")", connection_.name,
                     printable(as_typed)}
            .with_hint("sync_list_tables() on the receiver shows the tables on offer.");
    }
    return Error{Reason::table_not_allowed, R"(table "{}" is not allowed on connection "{}")",
                 printable(as_typed), connection_.name}
        .with_hint("sync_list_tables() on the receiver shows the tables on offer. The sender's admin decides "
                   "them with "
                   "allowed_tables, excluded_tables, new_columns and the privileges of run_as.");
}

} // namespace peersync::send
