#include "receive/staging/sequences.hpp"

#include "pg/catalog/lock_wait.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/partitions.hpp"
#include "pg/catalog/privileges.hpp"
#include "pg/core/report.hpp"
#include "pg/core/tree.hpp"
#include "pg/sql/cursor.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>
#include <map>

extern "C" {
#include <catalog/dependency.h>
#include <catalog/pg_type.h>
#include <commands/sequence.h>
#include <common/int.h>
#include <nodes/nodeFuncs.h>
#include <utils/fmgroids.h>
#include <utils/fmgrprotos.h>
}

namespace peersync::receive {
namespace {

struct Position {
    std::int64_t last;
    bool is_called;
    std::int64_t increment;
    std::int64_t lowest;
    std::int64_t highest;
    std::int64_t cache;

    [[nodiscard]] bool is_beyond(std::int64_t value, std::int64_t other) const {
        return increment > 0 ? value > other : value < other;
    }

    [[nodiscard]] bool would_reach(std::int64_t value) const {
        return value == last ? !is_called : is_beyond(value, last);
    }

    /// Returns the last of the sequence's own values on the way to `value`. Sites that take turns, one with
    /// the odd keys and one with the even, must each stay in step.
    [[nodiscard]] std::int64_t step_before(std::int64_t value) const {
        return value - static_cast<std::int64_t>((int128{value} - last) % increment);
    }
};

Position position_of(Oid sequence) {
    const pg::ActingAs owner{pg::owner_of(sequence), pg::Confinement::restricted};
    pg::Cursor cursor{
        {.sql = fmt::format("SELECT last_value, is_called, seqincrement, seqmin, seqmax, seqcache "
                            "FROM {}, pg_sequence WHERE seqrelid = $1",
                            pg::quoted(pg::table_name(sequence))),
         .parameters = {pg::to_value(sequence)},
         .sees = pg::Sees::latest}};
    const Datum* values = cursor.next().value().values;
    return {DatumGetInt64(values[0]), DatumGetBool(values[1]),  DatumGetInt64(values[2]),
            DatumGetInt64(values[3]), DatumGetInt64(values[4]), DatumGetInt64(values[5])};
}

bool holds_numbers(const tables::Column& column) {
    const Oid type = tables::base_of(column.type).type;
    return tables::is_integer(type) || type == NUMERICOID;
}

/// Returns the tables to look for the furthest value in. Of many partitions, those are the ones written,
/// unless new keys are drawn, which must be free in all.
std::vector<Oid> tables_to_scan(const Target& target) {
    const TablePlan& plan = target.plan;
    if (!are_many_partitions(plan.partitions) || target.changes_keys()) {
        return {plan.target};
    }
    std::vector<Oid> written;
    std::ranges::copy_if(plan.partitions, std::back_inserter(written), [](Oid partition) {
        return pg::holds_lock(partition, RowExclusiveLock) &&
               pg::class_row(partition).relkind != RELKIND_PARTITIONED_TABLE;
    });
    return written;
}

/// Returns the column's value that is furthest along the sequence. Values outside its range belong to someone
/// else, such as another site with a range of its own.
std::optional<std::int64_t> furthest_value(const Target& target, const tables::Column& column,
                                           const Position& position) {
    std::optional<std::int64_t> furthest;
    for (const Oid table : holds_numbers(column) ? tables_to_scan(target) : std::vector<Oid>{}) {
        const pg::ActingAs owner{pg::owner_of(table), pg::Confinement::restricted_owner};
        pg::Cursor cursor{{.sql = fmt::format("SELECT {0}({1})::bigint FROM {2} WHERE {1} BETWEEN $1 AND $2",
                                              position.increment > 0 ? "max" : "min", pg::quoted(column.name),
                                              pg::own_rows_sql(table)),
                           .parameters = {pg::to_value(position.lowest), pg::to_value(position.highest)},
                           .sees = pg::Sees::latest}};
        const pg::RowView row = cursor.next().value();
        if (!row.nulls[0] && (!furthest || position.is_beyond(DatumGetInt64(row.values[0]), *furthest))) {
            furthest = DatumGetInt64(row.values[0]);
        }
    }
    return furthest;
}

SequenceState state_at(const Position& position) {
    int64 next = position.last;
    if (position.is_called && pg_add_s64_overflow(position.last, position.increment, &next)) {
        next = position.last;
    }
    return {.next = next, .increment = position.increment};
}

/// Under CACHE, this session may hold numbers that the new rows have taken. Only drawing them gives them up
/// without touching other sequences, or setting this one back under another session.
void use_up_cached_numbers(Oid sequence, const Position& position, std::int64_t furthest) {
    if (position.cache == 1 || !position.is_called) {
        return;
    }
    for (std::int64_t drawn = 0; drawn < position.cache; ++drawn) {
        const std::int64_t next = pg::call(nextval_internal, sequence, false);
        if (!position.is_beyond(furthest, next)) {
            return;
        }
    }
}

void advance(const Target& target, const tables::Column& column, Oid sequence) {
    const std::optional<std::int64_t> furthest = furthest_value(target, column, position_of(sequence));
    if (!furthest) {
        return;
    }
    // The scan took time, in which other tables' writers may have drawn from the sequence.
    const Position position = position_of(sequence);
    if (!position.would_reach(*furthest)) {
        if (pg::holds_lock(target.plan.target, RowExclusiveLock)) {
            use_up_cached_numbers(sequence, position, *furthest);
        }
        return;
    }
    const Oid caller = target.rights.caller();
    const Oid owner = pg::owner_of(sequence);
    if (!pg::can_become(caller, owner) && !pg::has_privilege(caller, sequence, pg::Privilege::update)) {
        const std::string name = pg::quoted(pg::table_name(sequence));
        return pg::report(
            pg::Level::warning,
            fmt::format(R"(sequence "{}" is behind the rows of table "{}")", name, target.plan.label),
            "The next insert may get a key that is taken.",
            fmt::format("Grant UPDATE on the sequence to role {}, and pull again.",
                        pg::quoted(pg::role_name(caller))));
    }
    if (const std::int64_t value = position.step_before(*furthest); position.would_reach(value)) {
        const pg::ActingAs mover{owner, pg::Confinement::restricted};
        pg::call([&] { DirectFunctionCall2(setval_oid, ObjectIdGetDatum(sequence), Int64GetDatum(value)); });
    }
}

/// Returns sequences by the number of the column that owns each. A trigger or the application may draw from
/// them.
std::map<int32, Oid> owned_sequences(Oid table) {
    std::map<int32, Oid> sequences;
    for (const Oid sequence : pg::oids_in(pg::call(getOwnedSequences, table))) {
        Oid owner = InvalidOid;
        int32 column = 0;
        if (pg::call(sequenceIsOwned, sequence, DEPENDENCY_AUTO, &owner, &column)) {
            sequences.emplace(column, sequence);
        }
    }
    return sequences;
}

/// Moves the sequences that `table` has for the target's columns. It is the target or one of its ancestors.
void advance_sequences_of(Oid table, const Target& target, Positions& unmoved) {
    const pg::OpenRelation relation{table, AccessShareLock};
    const std::map<int32, Oid> owned = owned_sequences(table);
    for (const tables::Column& column : tables::columns_of(relation)) {
        Node* tree = tables::default_of(relation, column);
        std::optional<Oid> sequence = sequence_behind(tree);
        if (!sequence && owned.contains(column.number)) {
            sequence = owned.at(column.number);
        }
        if (sequence && holds_numbers(column)) {
            advance(target, column, *sequence);
        } else if (sequence || pg::any_node(tree, draws_from_sequence)) {
            const std::optional<std::size_t> position = target.plan.position_of(column.name);
            if (position && std::ranges::count(unmoved, *position) == 0) {
                unmoved.push_back(*position);
            }
        }
    }
}

} // namespace

std::optional<Oid> sequence_behind(Node* default_expression) {
    Node* expression = pg::call(strip_implicit_coercions, default_expression);
    if (expression == nullptr) {
        return std::nullopt;
    }
    if (IsA(expression, NextValueExpr)) {
        return castNode(NextValueExpr, expression)->seqid;
    }
    if (!IsA(expression, FuncExpr)) {
        return std::nullopt;
    }
    const FuncExpr* function = castNode(FuncExpr, expression);
    if (function->funcformat == COERCE_EXPLICIT_CAST) {
        return sequence_behind(static_cast<Node*>(linitial(function->args)));
    }
    if (function->funcid != F_NEXTVAL || !IsA(linitial(function->args), Const)) {
        return std::nullopt;
    }
    return DatumGetObjectId(linitial_node(Const, function->args)->constvalue);
}

SequenceState state_after_advance(const Target& target, const tables::Column& column, Oid sequence) {
    Position position = position_of(sequence);
    if (const auto value = furthest_value(target, column, position); value && position.would_reach(*value)) {
        position.last = position.step_before(*value);
        position.is_called = true;
    }
    return state_at(position);
}

SequenceState state_of(Oid sequence) {
    return state_at(position_of(sequence));
}

bool draws_from_sequence(const Node* node) {
    return IsA(node, NextValueExpr) || (IsA(node, FuncExpr) && castNode(FuncExpr, node)->funcid == F_NEXTVAL);
}

Positions advance_sequences(const Target& target) {
    Positions unmoved;
    advance_sequences_of(target.plan.target, target, unmoved);
    // Rows that are inserted through a partitioned table take that table's defaults.
    for (const Oid ancestor : pg::partition_ancestors(target.plan.target)) {
        advance_sequences_of(ancestor, target, unmoved);
    }
    return unmoved;
}

void warn_of_unmoved_sequence(const TablePlan& plan, std::size_t position) {
    pg::report(pg::Level::warning,
               fmt::format(R"(the sequence behind column "{}" of table "{}" was not moved)",
                           plan.columns[position].target.name, plan.label),
               "The column's values are not the sequence's own numbers, so the next insert may repeat one.",
               "Move it with setval().");
}

} // namespace peersync::receive
