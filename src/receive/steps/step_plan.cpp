#include "receive/steps/step_plan.hpp"

#include "receive/match/local_rows.hpp"
#include "receive/plan/import_order.hpp"
#include "receive/steps/ranges.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

using store::StepKind;

/// For each table, those that it refers to. Tables go by their positions.
using Parents = std::vector<std::set<std::size_t>>;

/// Tables that are written together.
struct Group {
    std::vector<std::size_t> tables;
    bool is_circle = false;
    bool has_children = false;
    /// The length of the longest chain of parents.
    std::int32_t depth = 0;
};

/// A small job still gets enough steps to share out and to resume from, and a large one no step that is long.
std::int64_t rows_per_step(const ImportPlan& plan) {
    constexpr double usual_steps = 32;
    double rows = 0;
    for (const Target& target : plan.targets) {
        rows += static_cast<double>(target.plan.expected_rows);
    }
    return static_cast<std::int64_t>(std::clamp(rows / usual_steps, 10'000.0, 1'000'000.0));
}

/// With on_error => 'skip', a row whose unique value another step has yet to free would be rejected for good.
bool may_reject_for_order(const Target& target) {
    if (target.options.on_error != OnError::skip || is_known_to_be_empty(target)) {
        return false;
    }
    return pg::query_value<std::int64_t>("SELECT pg_catalog.count(*) FROM pg_catalog.pg_index"
                                         " WHERE indrelid OPERATOR(pg_catalog.=) $1"
                                         " AND (indisunique OR indisexclusion)",
                                         target.plan.target) > (target.plan.key.empty() ? 0 : 1);
}

std::vector<bool> ancestors_of(std::size_t table, const Parents& parents) {
    std::vector<bool> is_ancestor(parents.size());
    for (std::vector<std::size_t> waiting{table}; !waiting.empty();) {
        const std::size_t child = waiting.back();
        waiting.pop_back();
        for (const std::size_t parent : parents[child]) {
            if (!is_ancestor[parent]) {
                is_ancestor[parent] = true;
                waiting.push_back(parent);
            }
        }
    }
    return is_ancestor;
}

Parents parents_in(const ImportPlan& plan, const std::set<std::string>& mirrored) {
    std::vector<const TablePlan*> plans;
    std::ranges::transform(plan.targets, std::back_inserter(plans),
                           [](const Target& one) { return &one.plan; });
    Parents by_keys(plans.size());
    // Such a parent cannot get its rows in one step and lose its surplus in another.
    std::set<std::size_t> indivisible;
    for (const RelatedTables& tie : related_tables(plans, plan.references)) {
        by_keys[tie.child].insert(tie.parent);
        const Target& parent = plan.targets[tie.parent];
        if (mirrored.contains(parent.plan.label) &&
            (parent.plan.matching == Matching::by_whole_row || may_reject_for_order(parent))) {
            indivisible.insert(tie.parent);
        }
    }
    // So it forms a circle with all its descendants, and none of those is left to wait for.
    Parents parents = by_keys;
    for (std::size_t table = 0; table < plans.size() && !indivisible.empty(); ++table) {
        const std::vector<bool> is_ancestor = ancestors_of(table, by_keys);
        for (const std::size_t parent : indivisible) {
            if (is_ancestor[parent]) {
                parents[parent].insert(table);
            }
        }
    }
    return parents;
}

/// Returns the groups by the first of their tables.
std::map<std::size_t, Group> groups_of(const Parents& parents) {
    std::vector<std::vector<bool>> ancestors;
    std::vector<std::size_t> firsts;
    std::map<std::size_t, Group> groups;
    for (std::size_t table = 0; table < parents.size(); ++table) {
        ancestors.push_back(ancestors_of(table, parents));
        std::size_t first = 0;
        while (first < table && !(ancestors[table][first] && ancestors[first][table])) {
            ++first;
        }
        firsts.push_back(first);
        groups[first].tables.push_back(table);
        groups[first].is_circle = ancestors[table][table];
    }
    for (bool has_changed = true; std::exchange(has_changed, false);) {
        for (std::size_t table = 0; table < parents.size(); ++table) {
            for (const std::size_t parent : parents[table]) {
                Group& below = groups[firsts[table]];
                if (Group& above = groups[firsts[parent]]; &above != &below) {
                    above.has_children = true;
                    has_changed = has_changed || below.depth <= above.depth;
                    below.depth = std::max(below.depth, above.depth + 1);
                }
            }
        }
    }
    return groups;
}

} // namespace

std::vector<store::Step> plan_steps(const ImportPlan& plan, const std::set<std::string>& mirrored,
                                    const StepOptions& options, SteppedPeer& peer) {
    const std::int64_t rows = options.rows.value_or(rows_per_step(plan));
    const auto last_stage = static_cast<std::int32_t>(2 * plan.targets.size());
    std::vector<store::Step> steps;
    for (const auto& [first, group] : groups_of(parents_in(plan, mirrored))) {
        std::vector<std::string> tables;
        std::ranges::transform(group.tables, std::back_inserter(tables),
                               [&](std::size_t table) { return plan.targets[table].plan.label; });
        const bool deletes_later = group.has_children && std::ranges::any_of(tables, [&](const auto& table) {
                                       return mirrored.contains(table);
                                   });
        std::vector<std::optional<wire::Condition>> ranges;
        if (!group.is_circle && !may_reject_for_order(plan.targets[first])) {
            std::ranges::move(ranges_of(plan.targets[first].plan, peer, rows), std::back_inserter(ranges));
        }
        ranges.resize(std::max<std::size_t>(ranges.size(), 1));
        for (std::int32_t position = 0; const std::optional<wire::Condition>& range : ranges) {
            steps.push_back(
                {group.depth, deletes_later ? StepKind::fill : StepKind::write, tables, range, position});
            if (deletes_later) {
                steps.push_back({last_stage - group.depth, StepKind::prune, tables, range, position});
            }
            ++position;
        }
    }
    // The tables of a stage take turns, so that workers seldom wait for the same one.
    std::ranges::stable_sort(steps, {}, [](const store::Step& step) {
        return std::pair{step.stage, step.position};
    });
    return steps;
}

} // namespace peersync::receive
