#include "pg/sql/cursor.hpp"

#include "pg/catalog/relation.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"
#include "pg/core/tree.hpp"

#include <algorithm>
#include <limits>

extern "C" {
#include <access/xact.h>
#include <executor/executor.h>
#include <optimizer/optimizer.h>
#include <parser/parsetree.h>
#include <tcop/tcopprot.h>
#include <utils/datum.h>
#include <utils/lsyscache.h>
#include <utils/queryenvironment.h>
#include <utils/snapmgr.h>
}

namespace peersync::pg {
namespace {

/// How far next() reads ahead. One row more than these bytes is held, however wide it is.
constexpr std::size_t max_rows_ahead = 1024;
constexpr std::size_t max_bytes_ahead = std::size_t{128} * 1024;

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
    // A portal has no list then, and extensions do not expect an empty one.
    if (parameters.empty()) {
        return nullptr;
    }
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

/// Hands the executor's rows to a visitor. An exception must not cross the executor's frames, so it waits
/// here while an ereport unwinds them, which also lets hooks clean up as they do after any error.
struct RowReceiver : DestReceiver {
    explicit RowReceiver(const Cursor::Visitor* visitor) : DestReceiver{*None_Receiver}, visit{visitor} {
        receiveSlot = receive;
    }

    static bool receive(TupleTableSlot* slot, DestReceiver* destination) {
        auto& self = *static_cast<RowReceiver*>(destination);
        CHECK_FOR_INTERRUPTS();
        ++self.rows;
        if (self.visit != nullptr) {
            slot_getallattrs(slot);
            self.show(RowView::of(slot));
        }
        if (self.failure) {
            elog(ERROR, "could not process a row");
        }
        return self.wants_more;
    }

    void show(const RowView& row) noexcept {
        try {
            const UsingMemory scope{callers_memory};
            wants_more = (*visit)(row);
        } catch (...) {
            failure = std::current_exception();
        }
    }

    const Cursor::Visitor* visit;
    MemoryContext callers_memory = CurrentMemoryContext;
    std::uint64_t rows = 0;
    bool wants_more = true;
    std::exception_ptr failure;
};

void run_executor(QueryDesc* query, std::uint64_t max_rows) {
    PushActiveSnapshot(query->snapshot);
#if PG_VERSION_NUM >= 180000
    ExecutorRun(query, ForwardScanDirection, max_rows);
#else
    ExecutorRun(query, ForwardScanDirection, max_rows, false);
#endif
    PopActiveSnapshot();
}

/// Copies value by value, since a row may be too wide for one tuple.
RowView copy_of_values(const RowView& row, TupleDesc shape) {
    return call([&] {
        auto* values = static_cast<Datum*>(palloc(shape->natts * (sizeof(Datum) + sizeof(bool))));
        const RowView copy{values, reinterpret_cast<bool*>(values + shape->natts)};
        for (int i = 0; i < shape->natts; ++i) {
            const auto* column = TupleDescAttr(shape, i);
            const bool is_in_place = row.nulls[i] || column->attbyval;
            copy.set(i, is_in_place ? row.values[i] : datumCopy(row.values[i], false, column->attlen),
                     row.nulls[i]);
        }
        return copy;
    });
}

/// Adds the scans that a plan takes its rows from. Returns false if it does more than pass their rows on.
bool find_scans(const Plan* plan, std::vector<const Scan*>& scans) {
    const auto holds_for = [&](const Plan* input) { return find_scans(input, scans); };
    switch (nodeTag(plan)) {
    case T_Result: return plan->lefttree == nullptr || holds_for(plan->lefttree);
    case T_SubqueryScan: return holds_for(reinterpret_cast<const SubqueryScan*>(plan)->subplan);
    case T_Append:
        return std::ranges::all_of(pointers_in<Plan>(reinterpret_cast<const Append*>(plan)->appendplans),
                                   holds_for);
    case T_SeqScan:
    case T_IndexScan:
    case T_IndexOnlyScan:
    case T_BitmapHeapScan:
    case T_ForeignScan: return scans.emplace_back(reinterpret_cast<const Scan*>(plan))->scanrelid > 0;
    default: return false;
    }
}

Oid table_of(const Scan* scan, const PlannedStmt* statement) {
    return rt_fetch(static_cast<int>(scan->scanrelid), statement->rtable)->relid;
}

} // namespace

Query* rewritten_query(const Select& select) {
    return analyzed(to_server(select.sql), select.parameters, environment_with(select.stores));
}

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
    const bool writes = plan->commandType != CMD_SELECT || plan->hasModifyingCTE;
    query_ = call([&] {
        QueryDesc* started = CreateQueryDesc(plan, sql, GetActiveSnapshot(), InvalidSnapshot, None_Receiver,
                                             parameters, environment, 0);
        ExecutorStart(started, writes ? 0 : EXEC_FLAG_SKIP_TRIGGERS);
        return started;
    });
    if (writes) {
        read_ahead(0, std::numeric_limits<std::size_t>::max());
        call(ExecutorFinish, query_);
    }
    call(PopActiveSnapshot);
}

Cursor::~Cursor() {
    release([&] {
        if (!query_->estate->es_finished) {
            ExecutorFinish(query_);
        }
        ExecutorEnd(query_);
        FreeQueryDesc(query_);
    });
}

void Cursor::run(const Visitor* visit, std::uint64_t max_rows) {
    if (is_at_end_) {
        return;
    }
    RowReceiver receiver{visit};
    query_->dest = &receiver;
    try {
        call(run_executor, query_, max_rows);
    } catch (const Error&) {
        std::rethrow_exception(receiver.failure ? receiver.failure : std::current_exception());
    }
    query_->dest = None_Receiver;
    is_at_end_ = receiver.wants_more && (max_rows == 0 || receiver.rows < max_rows);
}

void Cursor::read_ahead(std::uint64_t max_rows, std::size_t max_bytes) {
    ahead_.clear();
    next_ahead_ = 0;
    ahead_memory_.reset();
    const UsingMemory scope{ahead_memory_};
    const Visitor keep = [&](const RowView& row) {
        ahead_.push_back(copy_of_values(row, shape()));
        return ahead_memory_.bytes() < max_bytes;
    };
    run(&keep, max_rows);
}

std::optional<RowView> Cursor::next() {
    if (next_ahead_ == ahead_.size()) {
        // Many callers want just one row, so the batches start small.
        read_ahead(std::clamp<std::size_t>(2 * ahead_.size(), 1, max_rows_ahead), max_bytes_ahead);
    }
    check_for_interrupts();
    return ahead_.empty() ? std::nullopt : std::optional{ahead_[next_ahead_++]};
}

void Cursor::for_each(const Visitor& visit) {
    while (next_ahead_ < ahead_.size()) {
        if (!visit(ahead_[next_ahead_++])) {
            return;
        }
    }
    run(&visit, 0);
}

void Cursor::rewind() {
    call(ExecutorRewind, query_);
    is_at_end_ = false;
    ahead_.clear();
    next_ahead_ = 0;
}

void Cursor::drain_into(RowStore& store) {
    for_each([&](const RowView& row) {
        store.add(row);
        return true;
    });
}

TupleDesc Cursor::shape() const {
    return query_->tupDesc;
}

std::int64_t Cursor::estimated_rows() const {
    return static_cast<std::int64_t>(std::min(query_->plannedstmt->planTree->plan_rows, 1e18));
}

bool Cursor::scans_only(std::vector<Oid> tables) const {
    std::ranges::sort(tables);
    std::vector<const Scan*> scans;
    return find_scans(query_->plannedstmt->planTree, scans) &&
           std::ranges::all_of(scans, [&](const Scan* scan) {
               return std::ranges::binary_search(tables, table_of(scan, query_->plannedstmt));
           });
}

std::optional<std::vector<Oid>> Cursor::tables_read_whole() const {
    std::vector<const Scan*> scans;
    if (!find_scans(query_->plannedstmt->planTree, scans) ||
        !std::ranges::all_of(scans, [](const Scan* scan) { return IsA(scan, SeqScan); })) {
        return std::nullopt;
    }
    std::vector<Oid> tables(scans.size());
    std::ranges::transform(scans, tables.begin(),
                           [&](const Scan* scan) { return table_of(scan, query_->plannedstmt); });
    return tables;
}

SnapshotData* Cursor::snapshot() const {
    return query_->snapshot;
}

} // namespace peersync::pg
