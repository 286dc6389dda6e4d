// Which of a table's triggers fire when rows are written below SQL. Those behind constraints never do: the
// writer checks references and deferrable keys itself.
#pragma once

#include "pg/catalog/relation.hpp"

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
    /// Switches off in a private copy of a table's triggers all that do not fire. Null if none is left.
    TriggerDesc* apply_to(TriggerDesc* copy) const;
};

/// Over a table and all its partitions.
struct FiringTriggers {
    FiringTriggers(Oid table, const TriggerRule& rule);

    bool any_fires = false;
    bool any_fires_before_row = false;
    bool any_is_held_back = false;
    /// One that an ordinary INSERT, UPDATE or DELETE would fire.
    bool any_is_left_out = false;
};

} // namespace peersync::pg
