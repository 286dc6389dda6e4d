#include "pg/catalog/role_scope.hpp"

#include "pg/catalog/partitions.hpp"
#include "pg/core/encoding.hpp"

extern "C" {
#include <access/genam.h>
#include <access/htup_details.h>
#include <access/table.h>
#include <catalog/pg_extension.h>
#include <storage/lmgr.h>
#include <utils/acl.h>
#include <utils/builtins.h>
#include <utils/fmgroids.h>
#include <utils/rel.h>
}

namespace peersync::pg {
namespace {

int security_flags(Confinement confinement) {
    switch (confinement) {
    case Confinement::restricted: return SECURITY_RESTRICTED_OPERATION;
    case Confinement::restricted_owner: return SECURITY_RESTRICTED_OPERATION | SECURITY_NOFORCE_RLS;
    case Confinement::none: break;
    }
    return 0;
}

/// DROP EXTENSION takes this lock before those on the tables, so taking it first too rules out a deadlock.
std::optional<Extension> locked_extension() {
    const std::optional<Extension> extension = installed_extension();
    if (!extension) {
        return std::nullopt;
    }
    call(LockDatabaseObject, ExtensionRelationId, extension->id, 0, AccessShareLock);
    return installed_extension();
}

Oid extension_owner() {
    const std::optional<Extension> extension = locked_extension();
    if (!extension) {
        throw Error{Reason::sync_disabled, "extension \"pg_peersync\" is not installed in this database"}
            .with_hint("Run CREATE EXTENSION pg_peersync and SELECT sync_enable() there.");
    }
    return extension->owner;
}

} // namespace

ActingAs::ActingAs(Oid role, Confinement confinement) {
    GetUserIdAndSecContext(&previous_role_, &previous_context_);
    SetUserIdAndSecContext(role,
                           previous_context_ | SECURITY_LOCAL_USERID_CHANGE | security_flags(confinement));
}

std::optional<Extension> installed_extension() {
    Oid id = InvalidOid;
    Oid owner = InvalidOid;
    Oid schema = InvalidOid;
    const char* version = nullptr;
    call([&] {
        Relation catalog = table_open(ExtensionRelationId, AccessShareLock);
        ScanKeyData key;
        ScanKeyInit(&key, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ,
                    CStringGetDatum("pg_peersync"));
        SysScanDesc scan = systable_beginscan(catalog, ExtensionNameIndexId, true, nullptr, 1, &key);
        if (HeapTuple tuple = systable_getnext(scan)) {
            const auto* row = reinterpret_cast<Form_pg_extension>(GETSTRUCT(tuple));
            bool is_null = false;
            id = row->oid;
            owner = row->extowner;
            schema = row->extnamespace;
            version = TextDatumGetCString(
                heap_getattr(tuple, Anum_pg_extension_extversion, RelationGetDescr(catalog), &is_null));
        }
        systable_endscan(scan);
        table_close(catalog, AccessShareLock);
    });
    if (version == nullptr) {
        return std::nullopt;
    }
    return Extension{.id = id, .owner = owner, .schema = schema, .version = version};
}

AsExtensionOwner::AsExtensionOwner() : owner_{extension_owner(), Confinement::none} {
    settings_.restrict_search_path();
}

bool can_become(Oid role, Oid other) {
#if PG_VERSION_NUM >= 160000
    return call(member_can_set_role, role, other);
#else
    return call(is_member_of_role, role, other);
#endif
}

Oid owner_of(Oid relation) {
    return OpenRelation{relation, AccessShareLock}.owner();
}

bool outranks(Oid greater, Oid lesser) {
    return can_become(greater, lesser) && !can_become(lesser, greater);
}

Oid least_among_owners(Oid role, Oid table) {
    for (const Oid partition : partition_tree(table)) {
        if (const Oid owner = class_row(partition).relowner; outranks(role, owner)) {
            role = owner;
        }
    }
    return role;
}

std::string role_name(Oid role) {
    return from_server(call(GetUserNameFromId, role, false));
}

} // namespace peersync::pg
