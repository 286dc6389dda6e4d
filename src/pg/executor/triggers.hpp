// This unit decides which of a table's triggers fire during an import. The triggers behind foreign keys and
// deferrable keys never count: below SQL the writer checks those constraints itself, and in SQL they always
// fire.
#pragma once

#include "pg/catalog/relation.hpp"

#include <span>

namespace peersync::pg {

/// PostgreSQL refuses to leave a deferred trigger behind in a restricted operation, since it would fire at
/// commit with the caller's rights. There they are held back, and fired on their own at the end.
enum class Deferrable { as_declared, held_back, fired_alone };

enum class Firing {
    as_usual,
    /// As on a logical subscriber: only ALWAYS and REPLICA triggers fire.
    as_replica,
    none,
};

struct TriggerRule {
    Firing firing = Firing::as_usual;
    Deferrable deferrable = Deferrable::as_declared;

    [[nodiscard]] bool fires(const Trigger& trigger) const;
    /// Switches off all triggers that do not fire, in a private copy of a table's. Returns null if none is
    /// left.
    TriggerDesc* apply_to(TriggerDesc* copy) const;
};

std::span<Trigger> triggers_in(TriggerDesc* description);

/// Returns false for TRUNCATE triggers, for those of constraints, and for those that an extension needs in
/// order to store the table.
bool is_users_row_change_trigger(const Trigger& trigger);

/// What a rule means for the users' triggers on a table and all its partitions.
struct FiringTriggers {
    FiringTriggers(const std::vector<Oid>& partition_tree, const TriggerRule& rule);

    bool operator==(const FiringTriggers&) const = default;

    bool any_fires = false;
    bool any_fires_before_row = false;
    bool any_is_held_back = false;
    /// A trigger does not fire although an ordinary INSERT, UPDATE or DELETE would fire it.
    bool any_is_left_out = false;
};

} // namespace peersync::pg
