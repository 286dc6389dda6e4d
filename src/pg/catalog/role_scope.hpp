// This unit switches the role that a scope runs as, and compares roles. The previous role always comes back,
// also after an error.
#pragma once

#include "pg/server/local_settings.hpp"

#include <optional>
#include <string>

namespace peersync::pg {

enum class Confinement {
    none,
    /// The role's code cannot leave anything behind in this session.
    restricted,
    /// The scope is restricted, and row security does not bind the owner of a table, as in PostgreSQL's own
    /// key checks.
    restricted_owner,
};

class ActingAs : NonCopyable {
public:
    ActingAs(Oid role, Confinement confinement);
    ~ActingAs() { SetUserIdAndSecContext(previous_role_, previous_context_); }

private:
    Oid previous_role_ = InvalidOid;
    int previous_context_ = 0;
    LocalSettings settings_;
};

struct Extension {
    Oid id;
    Oid owner;
    Oid schema;
    std::string version;
};

/// Returns pg_peersync in this database, if it is installed.
std::optional<Extension> installed_extension();

/// Switches to the role that may use the extension's own tables. Read GetUserId() before, to know the caller.
class AsExtensionOwner : NonCopyable {
public:
    AsExtensionOwner();

private:
    ActingAs owner_;
    LocalSettings settings_;
};

/// Returns whether `role` may SET ROLE to `other`.
bool can_become(Oid role, Oid other);

Oid owner_of(Oid relation);

/// Returns whether one role can become the other, but not the other way round.
bool outranks(Oid greater, Oid lesser);

/// Returns the role itself, or an owner of the table or of a partition whom it outranks. The table's code
/// gains nothing by running as the result.
Oid least_among_owners(Oid role, Oid table);

std::string role_name(Oid role);

} // namespace peersync::pg
