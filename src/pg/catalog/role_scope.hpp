// Whose rights, and which settings, a scope runs with.
#pragma once

#include "pg/core/guard.hpp"

#include <optional>
#include <string>

namespace peersync::pg {

/// Settings that go back to what they were at the end of the scope, whoever changed them in it.
class LocalSettings : NonCopyable {
public:
    LocalSettings();
    ~LocalSettings();

    void set(const char* name, std::string_view value) const;
    /// No name in SQL of ours can then mean a user's object.
    void restrict_search_path() const { set("search_path", "pg_catalog, pg_temp"); }

private:
    int level_;
};

enum class Confinement {
    none,
    /// For code of a role that must not leave anything behind in this session.
    restricted,
    /// The same, and row security does not bind the owner of a table, as in PostgreSQL's own key checks.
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

/// pg_peersync in this database, if it is installed.
std::optional<Extension> installed_extension();

/// For the extension's own tables and functions. Read GetUserId() before, to know the caller.
class AsExtensionOwner : NonCopyable {
public:
    AsExtensionOwner();

private:
    ActingAs owner_;
    LocalSettings settings_;
};

/// Whether `role` may SET ROLE to `other`.
bool can_become(Oid role, Oid other);

Oid owner_of(Oid relation);

/// Whether one role can become the other, but not the other way round.
bool outranks(Oid greater, Oid lesser);

/// The role itself, or an owner of the table or of a partition whom it outranks. The table's code gains
/// nothing by running as the result.
Oid least_among_owners(Oid role, Oid table);

std::string role_name(Oid role);

} // namespace peersync::pg
