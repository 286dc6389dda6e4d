#include "receive/write/sql/trigger_modes.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/core/encoding.hpp"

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
bool needs_immediate_checks(const SqlTable* table) {
    return table->target.options.on_error == OnError::skip ||
           table->target.rights.triggers().deferrable == pg::Deferrable::held_back;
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

TriggerModes::TriggerModes(const std::vector<const SqlTable*>& tables) {
    for (const SqlTable* table : tables) {
        for (const Oid id : table->target.plan.partitions) {
            if (pg::class_row(id).relhastriggers) {
                pg::inspect(id, [&](const pg::OpenRelation& partition) { note_triggers(*table, partition); });
            }
        }
    }
    // A table cannot be altered while checks of its rows are pending.
    if (alterations_.empty() && std::ranges::none_of(tables, needs_immediate_checks)) {
        initially_deferred_.clear();
        hastens_users_triggers_ = false;
    } else if (!deferrable_.empty()) {
        pg::query(
            fmt::format("SET CONSTRAINTS {} IMMEDIATE", joined({deferrable_.begin(), deferrable_.end()})));
    }
    for (const Alteration& alteration : alterations_) {
        alter(*alteration.table, alteration.there);
    }
}

void TriggerModes::put_back() const {
    for (const Alteration& alteration : alterations_) {
        alter(*alteration.table, alteration.back);
    }
    std::ranges::for_each(initially_deferred_, defer);
}

void TriggerModes::note_triggers(const SqlTable& table, const pg::OpenRelation& partition) {
    const pg::TriggerRule wanted{.firing = table.target.rights.triggers().firing};
    for (const Trigger& trigger : pg::triggers_in(partition->trigdesc)) {
        const bool fires = wanted.fires(trigger);
        if (trigger.tgdeferrable) {
            deferrable_.insert(constraint_sql(trigger.tgconstraint));
            hastens_users_triggers_ = hastens_users_triggers_ || fires;
        }
        if (trigger.tginitdeferred) {
            initially_deferred_.insert(constraint_sql(trigger.tgconstraint));
        }
        if (!pg::is_users_row_change_trigger(trigger) || fires == pg::TriggerRule{}.fires(trigger)) {
            continue;
        }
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
