#include "pg/executor/table_code.hpp"

#include "pg/catalog/partitions.hpp"
#include "pg/core/memory.hpp"
#include "pg/core/tree.hpp"

#include <algorithm>
#include <span>

extern "C" {
#include <access/htup_details.h>
#include <catalog/pg_language.h>
#include <catalog/pg_proc.h>
#include <nodes/execnodes.h>
#include <utils/lsyscache.h>
#include <utils/syscache.h>
#include <utils/typcache.h>
}

namespace peersync::pg {
namespace {

bool function_may_run_queries(Oid function) {
    return call([&] {
        HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
        if (tuple == nullptr) {
            return true;
        }
        const auto* row = reinterpret_cast<Form_pg_proc>(GETSTRUCT(tuple));
        const bool is_compiled = row->prolang == INTERNALlanguageId || row->prolang == ClanguageId;
        const bool may = !is_compiled && row->provolatile != PROVOLATILE_IMMUTABLE;
        ReleaseSysCache(tuple);
        return may;
    });
}

bool domain_may_run_queries(Oid type) {
    if (call(get_typtype, type) != TYPTYPE_DOMAIN) {
        return false;
    }
    // The reference is given up when its memory context is deleted.
    const Memory memory;
    auto* domain = static_cast<DomainConstraintRef*>(
        call(MemoryContextAlloc, memory.get(), sizeof(DomainConstraintRef)));
    call(InitDomainConstraintRef, type, domain, memory.get(), false);
    return std::ranges::any_of(
        pointers_in<DomainConstraintState>(domain->constraints),
        [](const auto* check) { return may_run_queries(reinterpret_cast<Node*>(check->check_expr)); });
}

bool own_checks_may_run_queries(const OpenRelation& table) {
    const TupleConstr* constraints = table.shape()->constr;
    return constraints != nullptr &&
           std::ranges::any_of(
               std::span{constraints->check, constraints->num_check}, [](const ConstrCheck& check) {
                   return may_run_queries(static_cast<Node*>(call(stringToNode, check.ccbin)));
               });
}

} // namespace

bool may_run_queries(Node* expression) {
    return any_node(expression, [](Node* node) { return any_function_of(node, function_may_run_queries); });
}

bool checks_may_run_queries(const std::vector<Oid>& partition_tree) {
    const OpenRelation table{partition_tree.front(), NoLock};
    bool may = own_checks_may_run_queries(table);
    for (int i = 0; i < table.shape()->natts; ++i) {
        may = may || domain_may_run_queries(TupleDescAttr(table.shape(), i)->atttypid);
    }
    for (const Oid id : partition_tree) {
        // A partition inherits all checks of its table, so only one with more has any of its own.
        if (!may && class_row(id).relchecks > table->rd_rel->relchecks) {
            inspect(id, [&](const OpenRelation& partition) { may = own_checks_may_run_queries(partition); });
        }
    }
    return may;
}

} // namespace peersync::pg
