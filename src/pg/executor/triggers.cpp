#include "pg/executor/triggers.hpp"

#include <span>

extern "C" {
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <utils/fmgroids.h>
}

namespace peersync::pg {
namespace {

std::span<Trigger> triggers_in(TriggerDesc* description) {
    if (description == nullptr) {
        return {};
    }
    return {description->triggers, static_cast<std::size_t>(description->numtriggers)};
}

bool enforces_constraint(const Trigger& trigger) {
    return trigger.tgfoid == F_UNIQUE_KEY_RECHECK || RI_FKey_trigger_type(trigger.tgfoid) != RI_TRIGGER_NONE;
}

} // namespace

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
        if (deferrable == Deferrable::fired_alone) {
            trigger.tgdeferrable = false;
            trigger.tginitdeferred = false;
        }
    }
    return any ? copy : nullptr;
}

FiringTriggers::FiringTriggers(Oid table, const TriggerRule& rule) {
    const TriggerRule in_the_end{.firing = rule.firing};
    for (const Oid id : with_partitions(table, AccessShareLock)) {
        const OpenRelation part{id, NoLock};
        for (const Trigger& trigger : triggers_in(part->trigdesc)) {
            const bool fires = in_the_end.fires(trigger);
            const bool before_row = TRIGGER_FOR_ROW(trigger.tgtype) && TRIGGER_FOR_BEFORE(trigger.tgtype);
            any_fires = any_fires || fires;
            any_fires_before_row = any_fires_before_row || (fires && before_row);
            any_is_held_back = any_is_held_back || (fires && !rule.fires(trigger));
            any_is_left_out = any_is_left_out || (!fires && !TRIGGER_FOR_TRUNCATE(trigger.tgtype) &&
                                                  TriggerRule{}.fires(trigger));
        }
    }
}

} // namespace peersync::pg
