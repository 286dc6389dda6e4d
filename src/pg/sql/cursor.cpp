#include "pg/sql/cursor.hpp"

#include "pg/catalog/relation.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"

extern "C" {
#include <access/xact.h>
#include <executor/executor.h>
#include <optimizer/optimizer.h>
#include <tcop/tcopprot.h>
#include <utils/lsyscache.h>
#include <utils/queryenvironment.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

QueryEnvironment* environment_with(const std::vector<NamedRows>& stores) {
    QueryEnvironment* environment = call(create_queryEnv);
    for (const auto& [name, rows] : stores) {
        auto* relation =
            static_cast<EphemeralNamedRelation>(call(palloc0, sizeof(EphemeralNamedRelationData)));
        relation->md.name = to_server(name);
        relation->md.tupdesc = rows->shape();
        relation->md.enrtype = ENR_NAMED_TUPLESTORE;
        relation->md.enrtuples = static_cast<double>(rows->size());
        relation->reldata = rows->get();
        call(register_ENR, environment, relation);
    }
    return environment;
}

ParamListInfo bound(const std::vector<Value>& parameters) {
    ParamListInfo list = call(makeParamList, static_cast<int>(parameters.size()));
    ParamExternData* slot = list->params;
    for (const Value& parameter : parameters) {
        *slot++ = {parameter.datum, parameter.is_null, PARAM_FLAG_CONST, parameter.type};
    }
    return list;
}

Query* analyzed(const char* sql, const std::vector<Value>& parameters, QueryEnvironment* environment) {
    std::vector<Oid> types;
    types.reserve(parameters.size());
    for (const Value& parameter : parameters) {
        types.push_back(parameter.type);
    }
    const LocalSettings settings;
    settings.restrict_search_path();
    const List* queries = call([&] {
        return pg_analyze_and_rewrite_fixedparams(linitial_node(RawStmt, pg_parse_query(sql)), sql,
                                                  types.data(), static_cast<int>(types.size()), environment);
    });
    return linitial_node(Query, queries);
}

void raise_barrier(const Query* query, const std::string& alias) {
    for (int i = 0; i < list_length(query->rtable); ++i) {
        if (auto* entry = list_nth_node(RangeTblEntry, query->rtable, i); entry->rtekind == RTE_SUBQUERY) {
            entry->security_barrier = entry->security_barrier || alias == entry->eref->aliasname;
            raise_barrier(entry->subquery, alias);
        }
    }
}

/// The planner runs functions from a table's indexes, checks and statistics, as whoever plans. So where a
/// table's owner is a lesser role, that role plans. Privileges and row security are not the planner's
/// business, except on a view, whose own code runs as the reader anyway.
Oid role_to_plan(Query* query) {
    List* relations = NIL;
    List* functions = NIL;
    bool has_row_security = false;
    call(extract_query_dependencies, reinterpret_cast<Node*>(query), &relations, &functions,
         &has_row_security);
    const Oid reader = GetUserId();
    Oid planner = reader;
    for (const Oid relation : oids_in(relations)) {
        const char kind = call(get_rel_relkind, relation);
        if (kind == RELKIND_VIEW) {
            return reader;
        }
        if (kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE || kind == RELKIND_MATVIEW) {
            planner = least_among_owners(planner, relation);
        }
    }
    return planner;
}

PlannedStmt* planned(Query* query, const char* sql, ParamListInfo parameters) {
    const Oid planner = role_to_plan(query);
    const ActingAs role{planner, planner == GetUserId() ? Confinement::none : Confinement::restricted};
    // Our queries are simple, and a store's lack of statistics makes them look costly enough to compile.
    const LocalSettings settings;
    settings.set("jit", "off");
    return call(pg_plan_query, query, sql, 0, parameters);
}

} // namespace

Cursor::Cursor(const Select& select) {
    const UsingMemory scope{memory_};
    const char* sql = to_server(select.sql);
    QueryEnvironment* environment = environment_with(select.stores);
    Query* query = analyzed(sql, select.parameters, environment);
    raise_barrier(query, select.barrier);
    start(query, sql, bound(select.parameters), environment, select.sees);
}

Cursor::Cursor(RawStmt* statement, const char* text) {
    const UsingMemory scope{memory_};
    const List* queries = call(pg_analyze_and_rewrite_fixedparams, statement, text, nullptr, 0, nullptr);
    start(linitial_node(Query, queries), text, nullptr, nullptr, Sees::own_snapshot);
}

void Cursor::start(Query* query, const char* sql, ParamListInfo parameters, QueryEnvironment* environment,
                   Sees sees) {
    call([&] {
        CommandCounterIncrement();
        PushCopiedSnapshot(sees == Sees::latest ? GetLatestSnapshot() : GetTransactionSnapshot());
    });
    PlannedStmt* plan = planned(query, sql, parameters);
    query_ = call([&] {
        QueryDesc* started = CreateQueryDesc(plan, sql, GetActiveSnapshot(), InvalidSnapshot, None_Receiver,
                                             parameters, environment, 0);
        ExecutorStart(started, EXEC_FLAG_SKIP_TRIGGERS);
        started->estate->es_direction = ForwardScanDirection;
        PopActiveSnapshot();
        return started;
    });
}

Cursor::~Cursor() {
    release([&] {
        ExecutorFinish(query_);
        ExecutorEnd(query_);
        FreeQueryDesc(query_);
    });
}

inline TupleTableSlot* Cursor::next_slot() {
    CHECK_FOR_INTERRUPTS();
    ResetPerTupleExprContext(query_->estate);
    TupleTableSlot* slot = ExecProcNode(query_->planstate);
    return TupIsNull(slot) ? nullptr : slot;
}

std::optional<RowView> Cursor::next() {
    const UsingMemory scope{query_->estate->es_query_cxt};
    TupleTableSlot* row = call([&] {
        TupleTableSlot* slot = next_slot();
        if (slot != nullptr) {
            slot_getallattrs(slot);
        }
        return slot;
    });
    return row == nullptr ? std::nullopt : std::optional{RowView::of(row)};
}

void Cursor::skip(std::int64_t rows) {
    const UsingMemory scope{query_->estate->es_query_cxt};
    call([&] {
        while (rows-- > 0 && next_slot() != nullptr) {
        }
    });
}

void Cursor::rewind() {
    call(ExecutorRewind, query_);
}

void Cursor::drain_into(RowStore& store) {
    while (const auto row = next()) {
        store.add(*row);
    }
}

TupleDesc Cursor::shape() const {
    return query_->tupDesc;
}

std::int64_t Cursor::estimated_rows() const {
    return static_cast<std::int64_t>(std::min(query_->plannedstmt->planTree->plan_rows, 1e18));
}

} // namespace peersync::pg
