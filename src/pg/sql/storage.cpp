#include "pg/sql/storage.hpp"

#include "pg/catalog/libraries.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/sql/query.hpp"

#include <algorithm>

extern "C" {
#include <access/tableam.h>
#include <catalog/dependency.h>
#include <catalog/partition.h>
#include <catalog/pg_inherits.h>
#include <catalog/pg_namespace.h>
#include <catalog/pg_type.h>
#include <nodes/value.h>
#include <parser/parse_func.h>
#include <parser/parser.h>
#include <utils/lsyscache.h>
}

namespace peersync::pg {
namespace {

/// Returns InvalidOid unless Citus is installed.
Oid citus_shard_test() {
    return call([] {
        const Oid argument = REGCLASSOID;
        return LookupFuncName(SystemFuncName(pstrdup("relation_is_a_known_shard")), 1, &argument, true);
    });
}

std::set<Oid> list_hypertables() {
    const Oid catalog = table_with_name({.schema = "_timescaledb_catalog", .name = "hypertable"});
    // Without the extension, any user could have made a view of that name.
    if (catalog == InvalidOid || call(getExtensionOfObject, RelationRelationId, catalog) == InvalidOid) {
        return {};
    }
    const AsExtensionOwner owner;
    std::set<Oid> tables;
    for (const Row& row :
         query_latest("SELECT schema_name, table_name FROM _timescaledb_catalog.hypertable")) {
        tables.insert(
            table_with_name({row.get<std::string>("schema_name"), row.get<std::string>("table_name")}));
    }
    return tables;
}

enum class Children { none, users_tables, storage };

Children children_of(Oid table) {
    if (call(get_rel_relkind, table) == RELKIND_PARTITIONED_TABLE) {
        return Children::storage;
    }
    const std::vector<Oid> children = oids_in(call(find_inheritance_children, table, NoLock));
    if (children.empty()) {
        return Children::none;
    }
    ExtensionStorage storage;
    const auto stored = std::ranges::count_if(children, [&](Oid child) { return storage.includes(child); });
    if (stored != 0 && stored != std::ssize(children)) {
        throw Error{Reason::not_supported,
                    R"(the rows of table "{}" cannot be told from those of its child tables)",
                    quoted(table_name(table))}
            .with_detail("Some of its children belong to an extension, and others to users.");
    }
    return stored == 0 ? Children::users_tables : Children::storage;
}

} // namespace

ExtensionStorage::ExtensionStorage() : shard_test_{citus_shard_test()} {}

bool ExtensionStorage::includes(Oid table) {
    return is_in_extension_schema(table) || is_chunk(table) ||
           (shard_test_ != InvalidOid &&
            DatumGetBool(call(OidFunctionCall1Coll, shard_test_, InvalidOid, ObjectIdGetDatum(table))));
}

bool ExtensionStorage::is_in_extension_schema(Oid table) {
    const auto [schema, is_new] = schema_is_an_extensions_.try_emplace(call(get_rel_namespace, table));
    if (is_new) {
        schema->second = call(getExtensionOfObject, NamespaceRelationId, schema->first) != InvalidOid;
    }
    return schema->second;
}

bool ExtensionStorage::is_chunk(Oid table) {
    if (!hypertables_) {
        hypertables_ = list_hypertables();
    }
    // Despite its name, get_partition_parent() also finds the first parent of a child table.
    return !hypertables_->empty() && call(has_superclass, table) &&
           hypertables_->contains(call(get_partition_parent, table, true));
}

std::vector<Oid> with_storage(Oid table, LOCKMODE lock) {
    return children_of(table) == Children::storage ? with_descendants(table, lock) : std::vector{table};
}

std::string own_rows_sql(Oid table) {
    const Children children = children_of(table);
    // A library may give a table its first children when rows arrive, or keep rows where no catalog shows it.
    const bool stands_alone =
        children == Children::users_tables || (children == Children::none && active_libraries().empty());
    return (stands_alone ? "ONLY " : "") + quoted(table_name(table));
}

bool is_plain(Oid table) {
    const auto is_plain_part = [](Oid id) {
        const OpenRelation part{id, AccessShareLock};
        return part.kind() == RELKIND_PARTITIONED_TABLE ||
               (part->rd_tableam == GetHeapamTableAmRoutine() && children_of(id) != Children::storage);
    };
    return active_libraries().empty() &&
           std::ranges::all_of(with_partitions(table, AccessShareLock), is_plain_part);
}

} // namespace peersync::pg
