#include "pg/catalog/partitions.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/core/encoding.hpp"

#include <algorithm>

extern "C" {
#include <access/htup_details.h>
#include <access/sysattr.h>
#include <catalog/partition.h>
#include <catalog/pg_inherits.h>
#include <utils/lsyscache.h>
#include <utils/syscache.h>
}

namespace peersync::pg {
namespace {

bool is_partitioned(Oid relation) {
    return call(get_rel_relkind, relation) == RELKIND_PARTITIONED_TABLE;
}

} // namespace

FormData_pg_class class_row(Oid relation) {
    FormData_pg_class row{};
    call([&] {
        if (HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation))) {
            memcpy(&row, GETSTRUCT(tuple), CLASS_TUPLE_SIZE);
            ReleaseSysCache(tuple);
        }
    });
    if (row.oid == InvalidOid) {
        throw Error{Reason::schema_changed, "a table was dropped while it was in use"}.with_hint(
            "Try again.");
    }
    return row;
}

std::vector<Oid> partition_tree(Oid table) {
    std::vector<Oid> tree{table};
    for (std::size_t i = 0; i < tree.size(); ++i) {
        if (is_partitioned(tree[i])) {
            lock_table(tree[i], AccessShareLock);
            std::ranges::copy(oids_in(call(find_inheritance_children, tree[i], NoLock)),
                              std::back_inserter(tree));
        }
    }
    return tree;
}

bool has_pending_detach(const std::vector<Oid>& tree) {
    return std::ranges::any_of(tree, [](Oid table) {
        bool is_pending = false;
        if (is_partitioned(table)) {
            call(find_inheritance_children_extended, table, false, NoLock, &is_pending, nullptr);
        }
        return is_pending;
    });
}

std::vector<std::string> partition_key_columns(const std::vector<Oid>& tree) {
    std::vector<std::string> names;
    for (const Oid id : tree) {
        if (!is_partitioned(id)) {
            continue;
        }
        const OpenRelation table{id, AccessShareLock};
        for (int i = 0; i < table.shape()->natts; ++i) {
            Bitmapset* column = call(bms_make_singleton, i + 1 - FirstLowInvalidHeapAttributeNumber);
            if (call(has_partition_attrs, table.get(), column, nullptr)) {
                names.push_back(
                    from_server(static_cast<const char*>(NameStr(TupleDescAttr(table.shape(), i)->attname))));
            }
        }
    }
    return names;
}

void inspect(Oid relation, const std::function<void(const OpenRelation&)>& visit) {
    visit(OpenRelation{relation, AccessShareLock});
    unlock_table(relation, AccessShareLock);
}

} // namespace peersync::pg
