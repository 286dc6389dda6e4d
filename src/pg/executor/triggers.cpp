#include "pg/executor/triggers.hpp"

#include "pg/catalog/libraries.hpp"
#include "pg/catalog/partitions.hpp"

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <utils/fmgroids.h>
}

namespace peersync::pg {
namespace {

bool enforces_constraint(const Trigger& trigger) {
    return trigger.tgfoid == F_UNIQUE_KEY_RECHECK || RI_FKey_trigger_type(trigger.tgfoid) != RI_TRIGGER_NONE;
}

} // namespace

std::span<Trigger> triggers_in(TriggerDesc* description) {
    if (description == nullptr) {
        return {};
    }
    return {description->triggers, static_cast<std::size_t>(description->numtriggers)};
}

bool is_users_row_change_trigger(const Trigger& trigger) {
    return (trigger.tgtype & TRIGGER_TYPE_EVENT_MASK) != TRIGGER_TYPE_TRUNCATE &&
           !enforces_constraint(trigger) && !is_in_active_library(trigger.tgfoid);
}

bool TriggerRule::fires(const Trigger& trigger) const {
    const bool replica =
        firing == Firing::as_replica || SessionReplicationRole == SESSION_REPLICATION_ROLE_REPLICA;
    const bool enabled = trigger.tgenabled == TRIGGER_FIRES_ALWAYS ||
                         trigger.tgenabled == (replica ? TRIGGER_FIRES_ON_REPLICA : TRIGGER_FIRES_ON_ORIGIN);
    const bool has_its_turn = deferrable == Deferrable::as_declared ||
                              trigger.tgdeferrable == (deferrable == Deferrable::fired_alone);
    return firing != Firing::none && enabled && has_its_turn && !enforces_constraint(trigger);
}

TriggerDesc* TriggerRule::apply_to(TriggerDesc* copy) const {
    bool any = false;
    for (Trigger& trigger : triggers_in(copy)) {
        const bool chosen = fires(trigger);
        any = any || chosen;
        trigger.tgenabled = chosen ? TRIGGER_FIRES_ALWAYS : TRIGGER_DISABLED;
        // An import writes whole rows, so UPDATE OF triggers fire on each update, as on a logical subscriber.
        trigger.tgnattr = 0;
        if (deferrable == Deferrable::fired_alone) {
            trigger.tgdeferrable = false;
            trigger.tginitdeferred = false;
        }
    }
    if (any && deferrable == Deferrable::fired_alone) {
        // A constraint trigger has no transition table, so none need be filled.
        copy->trig_insert_new_table = copy->trig_update_old_table = false;
        copy->trig_update_new_table = copy->trig_delete_old_table = false;
    }
    return any ? copy : nullptr;
}

FiringTriggers::FiringTriggers(const std::vector<Oid>& partition_tree, const TriggerRule& rule) {
    const auto count_in = [&](const OpenRelation& partition) {
        for (const Trigger& trigger : triggers_in(partition->trigdesc)) {
            if (!is_users_row_change_trigger(trigger)) {
                continue;
            }
            const bool fires = TriggerRule{.firing = rule.firing}.fires(trigger);
            const bool before_row = TRIGGER_FOR_ROW(trigger.tgtype) && TRIGGER_FOR_BEFORE(trigger.tgtype);
            any_fires = any_fires || fires;
            any_fires_before_row = any_fires_before_row || (fires && before_row);
            any_is_held_back = any_is_held_back || (fires && !rule.fires(trigger));
            any_is_left_out = any_is_left_out || (!fires && TriggerRule{}.fires(trigger));
        }
    };
    for (const Oid partition : partition_tree) {
        if (class_row(partition).relhastriggers) {
            inspect(partition, count_in);
        }
    }
}

} // namespace peersync::pg
