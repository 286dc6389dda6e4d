#include "receive/write/sql/trigger_modes.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/core/encoding.hpp"
#include "pg/executor/constraint_mode.hpp"

#include <algorithm>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_constraint.h>
#include <catalog/pg_trigger.h>
#include <commands/trigger.h>
#include <utils/lsyscache.h>
#include <utils/syscache.h>
}

namespace peersync::receive {
namespace {

std::string constraint_sql(Oid constraint) {
    const Oid schema = pg::call([&] {
        return GetSysCacheOid1(CONSTROID, Anum_pg_constraint_connamespace, ObjectIdGetDatum(constraint));
    });
    return pg::quoted(pg::from_server(pg::call(get_namespace_name, schema))) + '.' +
           pg::quoted(pg::from_server(pg::call(get_constraint_name, constraint)));
}

/// Otherwise a check could fail after its row was accepted, or run at commit with the caller's rights.
bool needs_immediate_checks(const ChangedTable& changed) {
    const Target& target = changed.table->target;
    return target.options.on_error == OnError::skip ||
           target.rights.triggers().deferrable == pg::Deferrable::held_back;
}

void for_each_partition_with_triggers(const SqlTable& table,
                                      const std::function<void(const pg::OpenRelation&)>& visit) {
    for (const Oid id : table.target.plan.partitions) {
        if (pg::class_row(id).relhastriggers) {
            pg::inspect(id, visit);
        }
    }
}

void defer(const std::string& constraint) {
    try {
        pg::in_subtransaction([&] { pg::query("SET CONSTRAINTS " + constraint + " DEFERRED"); });
    } catch (const Error& error) {
        // The command goes by name, and fails if another table has a namesake that is not deferrable.
        if (error.sqlstate != sqlstate_of(Reason::unsupported_target)) {
            throw;
        }
    }
}

} // namespace

TriggerModes::TriggerModes(const std::vector<ChangedTable>& tables)
    : checks_at_once_{std::ranges::any_of(tables, needs_immediate_checks)} {
    for (const ChangedTable& changed : tables) {
        for_each_partition_with_triggers(
            *changed.table, [&](const auto& partition) { note_alterations(*changed.table, partition); });
    }
    if (!checks_at_once_ && alterations_.empty()) {
        return;
    }
    for (const ChangedTable& changed : tables) {
        for_each_partition_with_triggers(*changed.table,
                                         [&](const auto& partition) { note_deferred(changed, partition); });
    }
    // A table cannot be altered while checks of its rows are pending.
    if (checks_at_once_ || has_pending_checks_) {
        run_deferred_checks();
    }
    if (!checks_at_once_ && has_pending_checks_) {
        std::ranges::for_each(deferred_, defer);
    }
    for (const Alteration& alteration : alterations_) {
        alter(*alteration.table, alteration.there);
    }
}

void TriggerModes::put_back() const {
    run_deferred_checks();
    for (const Alteration& alteration : alterations_) {
        alter(*alteration.table, alteration.back);
    }
    std::ranges::for_each(deferred_, defer);
}

void TriggerModes::run_deferred_checks() const {
    if (!deferred_.empty()) {
        pg::query(fmt::format("SET CONSTRAINTS {} IMMEDIATE", joined({deferred_.begin(), deferred_.end()})));
    }
}

void TriggerModes::note_deferred(const ChangedTable& changed, const pg::OpenRelation& partition) {
    const pg::TriggerRule wanted{.firing = changed.table->target.rights.triggers().firing};
    for (const Trigger& trigger : pg::triggers_in(partition->trigdesc)) {
        const bool may_have_events =
            has_pending_checks_ || !changed.gets_only_inserts || TRIGGER_FOR_INSERT(trigger.tgtype);
        if (trigger.tgdeferrable && may_have_events && pg::is_deferred_now(partition, trigger)) {
            deferred_.insert(constraint_sql(trigger.tgconstraint));
            defers_users_triggers_ = defers_users_triggers_ || wanted.fires(trigger);
        }
    }
}

void TriggerModes::note_alterations(const SqlTable& table, const pg::OpenRelation& partition) {
    const pg::TriggerRule wanted{.firing = table.target.rights.triggers().firing};
    for (const Trigger& trigger : pg::triggers_in(partition->trigdesc)) {
        const bool fires = wanted.fires(trigger);
        if (!pg::is_users_row_change_trigger(trigger) || fires == pg::TriggerRule{}.fires(trigger)) {
            continue;
        }
        has_pending_checks_ = has_pending_checks_ || AfterTriggerPendingOnRel(partition.id());
        // Each partition's copy of a trigger has a mode of its own.
        const auto command = [&](std::string_view mode) {
            return fmt::format("ALTER TABLE {}{} {} TRIGGER {}",
                               partition.kind() == RELKIND_PARTITIONED_TABLE ? "ONLY " : "",
                               pg::quoted(pg::table_name(partition.id())), mode,
                               pg::quoted(pg::from_server(trigger.tgname)));
        };
        alterations_.push_back(
            {&table, command(fires ? "ENABLE" : "DISABLE"), command(fires ? "ENABLE REPLICA" : "ENABLE")});
    }
}

void TriggerModes::alter(const SqlTable& table, const std::string& command) {
    try {
        pg::query(command);
    } catch (const Error& error) {
        const std::string kind = error.sqlstate.substr(0, 2);
        if (kind != "0A" && kind != "42" && kind != "XX" && kind != "P0" && error.sqlstate != "55006") {
            throw;
        }
        throw Error{Reason::unsupported_target, "cannot leave out the triggers of table \"{}\"",
                    table.target.plan.label}
            .with_detail("{} ALTER TABLE fails: {}.", table.why_sql(), error.message)
            .with_hint("Let the triggers fire with fire_triggers => true.");
    }
}

} // namespace peersync::receive
