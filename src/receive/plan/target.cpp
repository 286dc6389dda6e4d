#include "receive/plan/target.hpp"

#include "base/text.hpp"
#include "pg/catalog/partitions.hpp"
#include "receive/plan/import_order.hpp"
#include "receive/plan/write_path.hpp"

#include <algorithm>
#include <map>

extern "C" {
#include <access/xact.h>
#include <tcop/utility.h>
}

namespace peersync::receive {
namespace {

void refuse_shared_targets(const std::vector<TablePlan>& plans) {
    std::map<Oid, const TablePlan*> writers;
    for (const TablePlan& plan : plans) {
        for (const Oid partition : plan.partitions) {
            if (const auto [other, is_new] = writers.emplace(partition, &plan); !is_new) {
                throw Error{Reason::invalid_argument,
                            R"(tables "{}" and "{}" of the sender would both be written to "{}")",
                            printable(other->second->source_name.name), printable(plan.source_name.name),
                            plan.label}
                    .with_hint("Pull them one after the other, or give one another target.");
            }
        }
    }
}

/// Under a transaction snapshot, queries and tuple routing disagree on whether such a partition counts.
void refuse_pending_detach(const TablePlan& plan) {
    if (IsolationUsesXactSnapshot() && pg::has_pending_detach(plan.partitions)) {
        throw Error{Reason::concurrent_change, "a partition of table \"{}\" is being detached", plan.label}
            .with_hint("Try again when that has finished, or pull at READ COMMITTED.");
    }
}

template <class Tables, class Projection>
std::vector<tables::Reference> references_of(const Tables& tables, Projection plan_of) {
    std::vector<Oid> ids;
    ids.reserve(tables.size());
    for (const auto& table : tables) {
        ids.push_back(std::invoke(plan_of, table).target);
    }
    return tables::references_around(ids);
}

} // namespace

// A `skip` that is a whole transaction overwrites nothing and has no later statement to surprise, so it may
// go by the latest rows. Then pulls that run side by side need not fail.
pg::Sees snapshot_for(const ImportOptions& options) {
    const bool only_adds_rows = options.strategy == Strategy::skip && !IsTransactionBlock();
    return IsolationIsSerializable() || (IsolationUsesXactSnapshot() && !only_adds_rows)
               ? pg::Sees::own_snapshot
               : pg::Sees::latest;
}

bool Target::changes_keys() const {
    return options.strategy == Strategy::append || plan.matching == Matching::by_chosen_columns;
}

ImportPlan::ImportPlan(std::vector<TablePlan> plans, const ImportOptions& options, pg::Sees sees) {
    if (!options.dry_run) {
        pg::call(PreventCommandIfReadOnly, "an import of rows");
    }
    refuse_shared_targets(plans);
    references = references_of(plans, std::identity{});
    plans = parents_first(std::move(plans), references);
    std::vector<ChosenPath> paths = choose_write_paths(plans, references);

    for (TablePlan& plan : plans) {
        const ChosenPath& path = paths[targets.size()];
        const Rights rights{plan, options};
        const pg::FiringTriggers triggers{plan.partitions, rights.triggers()};
        refuse_pending_detach(plan);
        if (!path.why_sql.empty()) {
            check_sql_target(plan, rights, options, path.why_sql);
        }
        targets.push_back(
            {.plan = std::move(plan),
             .options = options,
             .rights = rights,
             .triggers = triggers,
             .position = targets.size(),
             .sees = sees,
             .write_path = path.why_sql.empty() ? store::WritePath::direct : store::WritePath::sql,
             .is_direct = path.why_sql.empty() || (options.dry_run && path.is_stored_plainly),
             .why_sql = path.why_sql});
    }
}

void ImportPlan::require_unchanged() const {
    const auto is_unchanged = [](const Target& target) {
        const std::vector<Oid> partitions = pg::partition_tree(target.plan.target);
        return partitions == target.plan.partitions &&
               pg::FiringTriggers{partitions, target.rights.triggers()} == target.triggers;
    };
    if (!std::ranges::all_of(targets, is_unchanged) ||
        !std::ranges::equal(references_of(targets, &Target::plan), references, {}, &tables::Reference::id,
                            &tables::Reference::id)) {
        throw Error{Reason::schema_changed, "partitions, foreign keys or triggers changed during the pull"}
            .with_hint("Try again.");
    }
}

HeldOpen::HeldOpen(const ImportPlan& plan) {
    for (const Target& target : plan.targets) {
        add(target.plan.target);
    }
    for (const tables::Reference& reference : plan.references) {
        add(reference.child.table);
        add(reference.parent.table);
    }
}

} // namespace peersync::receive
