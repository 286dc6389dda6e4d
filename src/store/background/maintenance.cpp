#include "store/background/maintenance.hpp"

#include "pg/server/settings.hpp"
#include "store/lifecycle/codes.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/lifecycle/outbox.hpp"
#include "store/site/certificate_copy.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

namespace peersync::store {
namespace {

/// The delay for work that is due but was left undone, because its row was locked or there was too much of
/// it.
constexpr std::chrono::seconds retry_delay{2};

pg::Timestamp next_expiry(pg::Timestamp now) {
    pg::Timestamp next = pg::Timestamp::max();
    for (const Connection& connection : connections_that_can_expire()) {
        const bool is_overdue = check_expiry(connection.policy, now).has_value();
        next = std::min(next, is_overdue ? now : connection.policy.expires_at.value_or(next));
    }
    return next;
}

} // namespace

std::optional<pg::Timestamp> run_maintenance() {
    const std::optional<pg::Duration> retention = pg::settings::history_retention();
    reconcile_certificate_copy();
    owner_query("SELECT peersync.settle_history()");
    expire_due_connections(Actor::system);
    const std::optional<pg::Timestamp> code_end = end_overdue_codes();
    if (retention) {
        owner_query("SELECT peersync.retire_history($1)", pg::now() - *retention);
    }

    const pg::Timestamp now = pg::now();
    const auto history_due =
        owner_value<std::optional<pg::Timestamp>>("SELECT peersync.history_due_at($1)", retention);
    constexpr pg::Timestamp never = pg::Timestamp::max();
    const pg::Timestamp due = std::min({next_expiry(now), history_due.value_or(never),
                                        code_end.value_or(never), next_message_due().value_or(never)});
    if (due == never) {
        return std::nullopt;
    }
    return due > now ? due : now + retry_delay;
}

} // namespace peersync::store
