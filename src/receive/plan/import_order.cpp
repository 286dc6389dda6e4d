#include "receive/plan/import_order.hpp"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>

namespace peersync::receive {
namespace {

std::set<std::size_t> tables_at(const tables::ReferenceEnd& end, const std::map<Oid, std::size_t>& owners) {
    std::set<std::size_t> found;
    for (const Oid partition : end.partitions) {
        if (const auto owner = owners.find(partition); owner != owners.end()) {
            found.insert(owner->second);
        }
    }
    return found;
}

/// Returns whether the child's rows are identified through the reference, so that its parent must come first.
bool identifies(const tables::Reference& reference, const TablePlan& child) {
    return std::ranges::any_of(reference.child.columns, [&](const tables::Column& column) {
        const std::optional<std::size_t> position = child.position_of(column.name);
        return position && (std::ranges::count(child.match_columns, *position) > 0 ||
                            std::ranges::count(child.key, *position) > 0);
    });
}

} // namespace

std::vector<RelatedTables> related_tables(const std::vector<const TablePlan*>& plans,
                                          const std::vector<tables::Reference>& references) {
    std::map<Oid, std::size_t> owners;
    for (std::size_t i = 0; i < plans.size(); ++i) {
        for (const Oid partition : plans[i]->partitions) {
            owners[partition] = i;
        }
    }
    std::vector<RelatedTables> related;
    for (const tables::Reference& reference : references) {
        for (const std::size_t child : tables_at(reference.child, owners)) {
            for (const std::size_t parent : tables_at(reference.parent, owners)) {
                related.push_back({&reference, child, parent});
            }
        }
    }
    return related;
}

std::vector<RelatedTables> related_tables(const std::vector<TablePlan>& plans,
                                          const std::vector<tables::Reference>& references) {
    std::vector<const TablePlan*> pointers(plans.size());
    std::ranges::transform(plans, pointers.begin(), [](const TablePlan& plan) { return &plan; });
    return related_tables(pointers, references);
}

std::vector<TablePlan> parents_first(std::vector<TablePlan> plans,
                                     const std::vector<tables::Reference>& references) {
    struct Parent {
        std::size_t table;
        bool identifies;
    };
    std::vector<std::vector<Parent>> parents(plans.size());
    for (const auto& [reference, child, parent] : related_tables(plans, references)) {
        if (parent != child) {
            parents[child].push_back({parent, identifies(*reference, plans[child])});
        }
    }

    std::vector<std::size_t> waiting(plans.size());
    std::iota(waiting.begin(), waiting.end(), 0);
    std::vector<bool> is_placed(plans.size());
    const auto first_that_is_ready = [&](bool only_identifying_parents_count) {
        return std::ranges::find_if(waiting, [&](std::size_t table) {
            return std::ranges::all_of(parents[table], [&](const Parent& parent) {
                return is_placed[parent.table] || (only_identifying_parents_count && !parent.identifies);
            });
        });
    };
    std::vector<TablePlan> ordered;
    while (!waiting.empty()) {
        // A cycle is cut at a reference that is no part of a key, if it has one.
        auto next = first_that_is_ready(false);
        next = next != waiting.end() ? next : first_that_is_ready(true);
        next = next != waiting.end() ? next : waiting.begin();
        ordered.push_back(std::move(plans[*next]));
        is_placed[*next] = true;
        waiting.erase(next);
    }
    return ordered;
}

} // namespace peersync::receive
