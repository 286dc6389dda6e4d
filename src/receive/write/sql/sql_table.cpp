#include "receive/write/sql/sql_table.hpp"

#include "pg/catalog/partitions.hpp"
#include "pg/catalog/privileges.hpp"
#include "pg/core/encoding.hpp"
#include "receive/plan/write_path.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

extern "C" {
#include <utils/lsyscache.h>
}

namespace peersync::receive {
namespace {

std::vector<tables::Column> key_of(const TablePlan& plan, const pg::OpenRelation& table) {
    if (plan.matching == Matching::by_key) {
        return plan.columns_at(plan.match_columns);
    }
    const std::vector<tables::Key> keys = tables::keys_of(table);
    return keys.empty() ? std::vector<tables::Column>{} : keys.front().columns;
}

/// Returns one of the columns of each UPDATE OF trigger that fires.
std::set<std::string> columns_that_fire_triggers(const Target& target) {
    std::set<std::string> names;
    const pg::TriggerRule rule{.firing = target.rights.triggers().firing};
    for (const Oid id : target.triggers.any_fires ? target.plan.partitions : std::vector<Oid>{}) {
        pg::inspect(id, [&](const pg::OpenRelation& partition) {
            for (const Trigger& trigger : pg::triggers_in(partition->trigdesc)) {
                if (trigger.tgnattr > 0 && rule.fires(trigger)) {
                    names.insert(pg::from_server(pg::call(get_attname, id, trigger.tgattr[0], false)));
                }
            }
        });
    }
    return names;
}

} // namespace

SqlTable::SqlTable(ReceivedRows& received, const std::vector<tables::Reference>& references)
    : rows{received}, target{received.target()},
      has_foreign_partitions{!foreign_partitions(target.plan).empty()},
      is_referenced{std::ranges::any_of(references, [&](const tables::Reference& reference) {
          return reference.parent.overlaps(target.plan.target);
      })} {
    const pg::OpenRelation table{target.plan.target, NoLock};
    has_rules = table->rd_rules != nullptr;
    key = key_of(target.plan, table);
    const std::set<std::string> watched = columns_that_fire_triggers(target);
    const std::vector<std::string> partitioning = pg::partition_key_columns(target.plan.partitions);
    for (const tables::Column& column : tables::columns_of(table)) {
        if (!column.is_generated) {
            columns.push_back(column);
        }
        // PostgreSQL computes a generated column anew only if one of its inputs is set, even where a trigger
        // of the row's new partition changes them. An identity column can only be set to a new value.
        const bool may_be_changed_on_a_move = !partitioning.empty() && target.triggers.any_fires_before_row &&
                                              !column.is_generated &&
                                              target.plan.position_of(column.name).has_value();
        if ((watched.contains(column.name) || may_be_changed_on_a_move) && !column.is_identity) {
            watched_columns.push_back(column);
        }
        if (std::ranges::count(partitioning, column.name) > 0) {
            partition_key.insert(column.number);
        }
    }
}

bool SqlTable::can_reinsert_rows() const {
    const auto may = [&](pg::Privilege privilege) {
        return pg::has_privilege(target.rights.code_role(), target.plan.target, privilege);
    };
    return !target.triggers.any_fires && !has_rules && !target.rights.is_under_row_security() &&
           may(pg::Privilege::remove) && may(pg::Privilege::insert);
}

std::string SqlTable::why_sql() const {
    return fmt::format("Table \"{}\" is written through SQL, since {}.", target.plan.label, target.why_sql);
}

} // namespace peersync::receive
