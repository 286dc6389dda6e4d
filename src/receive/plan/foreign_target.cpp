#include "receive/plan/foreign_target.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/executor/foreign_partition.hpp"
#include "pg/executor/triggers.hpp"

#include <algorithm>

namespace peersync::receive {

void check_foreign_parts(const TablePlan& plan) {
    if (std::ranges::none_of(plan.parts, pg::is_foreign)) {
        return;
    }
    for (const Oid part : plan.parts) {
        if (pg::is_foreign(part) && !pg::is_behind_postgres_fdw(part)) {
            throw Error{Reason::unsupported_target, "foreign table \"{}\" is not one of postgres_fdw",
                        pg::quoted(pg::table_name(part))}
                .with_detail("Other wrappers may not roll back.")
                .with_hint("Send the rows to a table with the argument target.");
        }
    }
    // Foreign parts are written with SQL, which would fire triggers whatever fire_triggers says.
    if (const pg::FiringTriggers triggers{plan.target, {.firing = pg::Firing::as_replica}};
        triggers.any_fires || triggers.any_is_left_out) {
        throw Error{Reason::unsupported_target, "table \"{}\" has both triggers and rows on other servers",
                    plan.label}
            .with_hint("Move the triggers to the remote tables, or disable them for the pull.");
    }
    // Two user mappings would be two remote transactions, neither of which sees the other's rows.
    if (!pg::can_become(GetUserId(), pg::owner_of(plan.target))) {
        throw Error{Reason::permission_denied, "permission denied for table \"{}\"", plan.label}
            .with_detail("It has rows on other servers, which are reached through its owner's user mappings.")
            .with_hint("Run this as the table's owner, or as a member of that role.");
    }
}

} // namespace peersync::receive
