#include "pg/catalog/relation.hpp"

#include "pg/catalog/lock_wait.hpp"

extern "C" {
#include <access/relation.h>
#include <catalog/partition.h>
#include <catalog/pg_inherits.h>
#include <utils/lsyscache.h>
}

namespace peersync::pg {
namespace {

Relation locked_and_opened(Oid relation, LOCKMODE lock) {
    if (lock != NoLock) {
        lock_table(relation, lock);
    }
    return call(try_relation_open, relation, NoLock);
}

} // namespace

OpenRelation::OpenRelation(Oid relation, LOCKMODE lock) : relation_{locked_and_opened(relation, lock)} {
    if (relation_ == nullptr) {
        throw Error{Reason::schema_changed, "a table was dropped while it was in use"}.with_hint(
            "Try again.");
    }
}

OpenRelation::~OpenRelation() {
    release(relation_close, relation_, NoLock);
}

std::vector<Oid> OpenRelation::indexes() const {
    return oids_in(call(RelationGetIndexList, relation_));
}

std::vector<Oid> with_descendants(Oid table, LOCKMODE lock) {
    return oids_in(call(find_all_inheritors, table, lock, nullptr));
}

std::vector<Oid> with_partitions(Oid table, LOCKMODE lock) {
    return call(get_rel_relkind, table) == RELKIND_PARTITIONED_TABLE ? with_descendants(table, lock)
                                                                     : std::vector{table};
}

std::vector<Oid> partition_ancestors(Oid table) {
    return call(get_rel_relispartition, table) ? oids_in(call(get_partition_ancestors, table))
                                               : std::vector<Oid>{};
}

std::vector<Oid> oids_in(const List* list) {
    std::vector<Oid> oids(list_length(list));
    for (std::size_t i = 0; i < oids.size(); ++i) {
        oids[i] = list_nth_oid(list, static_cast<int>(i));
    }
    return oids;
}

} // namespace peersync::pg
