#include "pg/catalog/privileges.hpp"

#include "pg/catalog/role_scope.hpp"

#include <algorithm>
#include <array>

extern "C" {
#include <catalog/pg_namespace.h>
#include <utils/acl.h>
#include <utils/lsyscache.h>
#include <utils/rls.h>
}

namespace peersync::pg {
namespace {

AclMode acl_mode_of(Privilege privilege) {
    constexpr std::array<AclMode, 4> modes{ACL_SELECT, ACL_INSERT, ACL_UPDATE, ACL_DELETE};
    return modes.at(static_cast<std::size_t>(privilege));
}

} // namespace

bool has_privilege(Oid role, Oid table, Privilege privilege, const std::vector<AttrNumber>& columns) {
    const AclMode mode = acl_mode_of(privilege);
    const auto on_column = [&](AttrNumber column) {
        return call(pg_attribute_aclcheck, table, column, role, mode) == ACLCHECK_OK;
    };
    return call(pg_class_aclcheck, table, role, mode) == ACLCHECK_OK ||
           (!columns.empty() && std::ranges::all_of(columns, on_column));
}

bool has_privilege_on_any_column(Oid role, Oid table, Privilege privilege) {
    return has_privilege(role, table, privilege) ||
           call(pg_attribute_aclcheck_all, table, role, acl_mode_of(privilege), ACLMASK_ANY) == ACLCHECK_OK;
}

bool may_use_schema_of(Oid role, Oid table) {
    const Oid schema = call(get_rel_namespace, table);
#if PG_VERSION_NUM >= 160000
    return call(object_aclcheck, NamespaceRelationId, schema, role, ACL_USAGE) == ACLCHECK_OK;
#else
    return call(pg_namespace_aclcheck, schema, role, ACL_USAGE) == ACLCHECK_OK;
#endif
}

bool has_rights_of_owner(Oid role, Oid relation) {
    return call(has_privs_of_role, role, owner_of(relation));
}

bool is_under_row_security(Oid table) {
    return call(check_enable_rls, table, InvalidOid, true) == RLS_ENABLED;
}

} // namespace peersync::pg
