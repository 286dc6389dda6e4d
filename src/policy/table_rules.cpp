#include "policy/table_rules.hpp"

#include <algorithm>

namespace peersync::policy {
namespace {

template <class Predicate>
std::set<RelationId> relations_where(const Catalog& catalog, Predicate holds) {
    std::set<RelationId> found;
    for (const auto& [id, relation] : catalog) {
        if (holds(relation)) {
            found.insert(id);
        }
    }
    return found;
}

std::set<RelationId> opened_by_any(const std::vector<std::string>& entries, const Catalog& catalog) {
    std::set<RelationId> found;
    for (const std::string& entry : entries) {
        found.merge(opened_by(TablePattern::parse(entry), catalog));
    }
    return found;
}

} // namespace

std::set<RelationId> with_descendants(const std::set<RelationId>& tables, const Catalog& catalog) {
    const auto is_listed = [&](RelationId id) { return tables.contains(id); };
    return relations_where(catalog, [&](const Relation& relation) {
        return is_listed(relation.id) || std::ranges::any_of(relation.ancestors, is_listed);
    });
}

std::set<RelationId> opened_by(const TablePattern& entry, const Catalog& catalog) {
    const auto matching = [&](Likeness likeness) {
        return relations_where(catalog, [&](const Relation& relation) {
            const bool in_reach = entry.schema || entry.is_everything() || relation.name.schema == "public";
            return in_reach && !(relation.only_by_name && entry.has_wildcard()) &&
                   entry.matches(relation.name, likeness);
        });
    };
    std::set<RelationId> found = matching(Likeness::exact);
    return found.empty() ? matching(Likeness::sql_folded) : found;
}

std::set<RelationId> hidden_by(const TablePattern& entry, const Catalog& catalog,
                               const TableBindings& bindings) {
    const auto bound = bindings.find(entry.text);
    const auto is_meant = [&](const Relation& relation) {
        return entry.matches(relation.name, Likeness::any_case) ||
               (bound != bindings.end() && bound->second.contains(relation.id));
    };
    return with_descendants(relations_where(catalog, is_meant), catalog);
}

std::string name_in_entry(const TablePattern& entry, RelationId table, const Catalog& catalog) {
    std::vector<RelationId> lineage = catalog.at(table).ancestors;
    lineage.insert(lineage.begin(), table);
    for (const RelationId id : lineage) {
        if (const auto found = catalog.find(id);
            found != catalog.end() && entry.matches(found->second.name, Likeness::any_case)) {
            return found->second.name.name;
        }
    }
    return entry.table.has_wildcard() ? catalog.at(table).name.name : entry.table.folded();
}

TableRules::TableRules(const TableLists& lists, const Catalog& catalog,
                       const TableBindings& exclusion_bindings)
    : allowed_{opened_by_any(lists.allowed, catalog)},
      auto_approved_{opened_by_any(lists.auto_approved, catalog)}, approval_mode_{lists.approval_mode} {
    for (const std::string& entry : lists.excluded) {
        excluded_.merge(hidden_by(TablePattern::parse(entry), catalog, exclusion_bindings));
    }
}

bool TableRules::needs_approval(RelationId table) const {
    return approval_mode_ == ApprovalMode::require_approval ||
           (approval_mode_ == ApprovalMode::per_table && !auto_approved_.contains(table));
}

Prospect prospect_of(const TableName& name, const TableLists& lists) {
    Relation table;
    table.name = name;
    const TableRules rules{lists, {{table.id, table}}, {}};
    return {.allowed = rules.allows(table.id), .needs_approval = rules.needs_approval(table.id)};
}

} // namespace peersync::policy
