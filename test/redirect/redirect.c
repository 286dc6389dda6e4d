// An extension for the tests that keeps a table's rows in a hidden table, through the hooks that extensions
// for time series and sharding use. A redirected table works only for those who go through SQL:
//
// - The planner hook turns every statement to the hidden table, so rows written below SQL are never seen.
// - Reading a row fails unless the query runs inside the ExecutorRun hook.
// - The table has no ctid, tableoid or other system column.
#include <postgres.h>

#include <access/sysattr.h>
#include <catalog/namespace.h>
#include <catalog/pg_class.h>
#include <catalog/pg_type.h>
#include <executor/executor.h>
#include <fmgr.h>
#include <nodes/makefuncs.h>
#include <nodes/nodeFuncs.h>
#include <optimizer/planner.h>
#include <parser/parse_func.h>
#include <parser/parse_relation.h>
#include <rewrite/rewriteManip.h>
#include <storage/lmgr.h>
#include <utils/lsyscache.h>

PG_MODULE_MAGIC;
PG_FUNCTION_INFO_V1(require_executor_hook);
PGDLLEXPORT void _PG_init(void);

#define STORAGE_SCHEMA "redirect_storage"

#if PG_VERSION_NUM >= 180000
#define RUN_PARAMETERS QueryDesc *query, ScanDirection direction, uint64 count
#define RUN_ARGUMENTS query, direction, count
#else
#define RUN_PARAMETERS QueryDesc *query, ScanDirection direction, uint64 count, bool once
#define RUN_ARGUMENTS query, direction, count, once
#endif

static planner_hook_type next_planner;
static ExecutorRun_hook_type next_run;
/// The innermost query that has come through the ExecutorRun hook.
static QueryDesc* running;

/// Returns InvalidOid unless the table is redirected.
static Oid storage_of(Oid table) {
    const Oid schema = get_namespace_oid(STORAGE_SCHEMA, true);
    return OidIsValid(schema) ? get_relname_relid(psprintf("rows_%u", table), schema) : InvalidOid;
}

static void turn_to_storage(const Query* query, RangeTblEntry* entry, Oid storage) {
    const Bitmapset* columns = NULL;
#if PG_VERSION_NUM >= 160000
    if (entry->perminfoindex != 0) {
        RTEPermissionInfo* permissions = getRTEPermissionInfo(query->rteperminfos, entry);
        permissions->relid = storage;
        columns = permissions->selectedCols;
    }
#else
    columns = entry->selectedCols;
#endif
    if (!bms_is_empty(columns) && bms_next_member(columns, -1) + FirstLowInvalidHeapAttributeNumber < 0) {
        elog(ERROR, "redirected table \"%s\" has no system columns", get_rel_name(entry->relid));
    }
    LockRelationOid(storage, entry->rellockmode);
    entry->relid = storage;
    if (entry->relkind == RELKIND_PARTITIONED_TABLE) {
        entry->relkind = RELKIND_RELATION;
    }
}

static Node* executor_check(void) {
    List* name = list_make2(makeString(STORAGE_SCHEMA), makeString("require_executor_hook"));
    return (Node*)makeFuncExpr(LookupFuncName(name, 0, NULL, false), BOOLOID, NIL, InvalidOid, InvalidOid,
                               COERCE_EXPLICIT_CALL);
}

static bool redirect_tables(Node* node, void* context) {
    Query* query = (Query*)node;
    bool has_redirected = false;
    if (node == NULL || !IsA(node, Query)) {
        return expression_tree_walker(node, redirect_tables, context);
    }
    for (int i = 0; i < list_length(query->rtable); ++i) {
        RangeTblEntry* entry = list_nth(query->rtable, i);
        const Oid storage = entry->rtekind == RTE_RELATION ? storage_of(entry->relid) : InvalidOid;
        if (OidIsValid(storage)) {
            turn_to_storage(query, entry, storage);
            has_redirected = true;
        }
    }
    if (has_redirected && query->commandType != CMD_MERGE) {
        AddQual(query, executor_check());
    }
    return query_tree_walker(query, redirect_tables, context, 0);
}

static PlannedStmt* plan(Query* query, const char* sql, int options, ParamListInfo parameters) {
    redirect_tables((Node*)query, NULL);
    return next_planner(query, sql, options, parameters);
}

static void run(RUN_PARAMETERS) {
    QueryDesc* outer = running;
    running = query;
    PG_TRY();
    next_run(RUN_ARGUMENTS);
    PG_FINALLY();
    running = outer;
    PG_END_TRY();
}

/// A function call lives in the memory of its query, which tells that query from any around it.
Datum require_executor_hook(PG_FUNCTION_ARGS) {
    if (running == NULL || running->estate->es_query_cxt != fcinfo->flinfo->fn_mcxt) {
        elog(ERROR, "a redirected table was read outside ExecutorRun");
    }
    PG_RETURN_BOOL(true);
}

void _PG_init(void) {
    next_planner = planner_hook != NULL ? planner_hook : standard_planner;
    next_run = ExecutorRun_hook != NULL ? ExecutorRun_hook : standard_ExecutorRun;
    planner_hook = plan;
    ExecutorRun_hook = run;
}
