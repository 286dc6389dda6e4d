#include "receive/staging/sequences.hpp"

#include "pg/catalog/names.hpp"
#include "pg/catalog/privileges.hpp"
#include "pg/core/report.hpp"
#include "pg/core/tree.hpp"
#include "tables/schema/types.hpp"

extern "C" {
#include <catalog/dependency.h>
#include <catalog/pg_type.h>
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

    [[nodiscard]] bool would_reach(std::int64_t value) const {
        return value == last ? !is_called : (value > last) == (increment > 0);
    }

    /// The last of the sequence's own values on the way to `value`. Sites that take turns, one with the odd
    /// keys and one with the even, must each stay in step.
    [[nodiscard]] std::int64_t step_before(std::int64_t value) const {
        return value - static_cast<std::int64_t>((int128{value} - last) % increment);
    }
};

Position position_of(Oid sequence) {
    const pg::ActingAs owner{pg::owner_of(sequence), pg::Confinement::restricted};
    pg::Cursor cursor{
        {.sql = fmt::format("SELECT last_value, is_called, seqincrement, seqmin, seqmax FROM {}, pg_sequence "
                            "WHERE seqrelid = $1",
                            pg::quoted(pg::table_name(sequence))),
         .parameters = {pg::to_value(sequence)},
         .sees = pg::Sees::latest}};
    const Datum* values = cursor.next().value().values;
    return {DatumGetInt64(values[0]), DatumGetBool(values[1]), DatumGetInt64(values[2]),
            DatumGetInt64(values[3]), DatumGetInt64(values[4])};
}

bool holds_numbers(const tables::Column& column) {
    const Oid type = tables::base_of(column.type).type;
    return tables::is_integer(type) || type == NUMERICOID;
}

/// The furthest value in the column that the sequence would still hand out. Values outside its range belong
/// to someone else, such as another site with a range of its own.
std::optional<std::int64_t> furthest_ahead(const TableImport& table, const tables::Column& column,
                                           const Position& position) {
    if (!holds_numbers(column)) {
        return std::nullopt;
    }
    const pg::ActingAs owner{pg::owner_of(table.plan.target), pg::Confinement::restricted_owner};
    pg::Cursor cursor{{.sql = fmt::format("SELECT {0}({1})::bigint FROM {2} WHERE {1} BETWEEN $1 AND $2",
                                          position.increment > 0 ? "max" : "min", pg::quoted(column.name),
                                          pg::own_rows_sql(table.plan.target)),
                       .parameters = {pg::to_value(position.lowest), pg::to_value(position.highest)},
                       .sees = pg::Sees::latest}};
    const pg::RowView row = cursor.next().value();
    const bool is_ahead = !row.nulls[0] && position.would_reach(DatumGetInt64(row.values[0]));
    return is_ahead ? std::optional{position.step_before(DatumGetInt64(row.values[0]))} : std::nullopt;
}

SequenceState state_at(const Position& position) {
    int64 next = position.last;
    if (position.is_called && pg_add_s64_overflow(position.last, position.increment, &next)) {
        next = position.last;
    }
    return {.next = next, .increment = position.increment};
}

void advance(const TableImport& table, const tables::Column& column, Oid sequence) {
    const std::optional<std::int64_t> value = furthest_ahead(table, column, position_of(sequence));
    if (!value) {
        return;
    }
    const Oid caller = table.rights.caller();
    const Oid owner = pg::owner_of(sequence);
    if (!pg::can_become(caller, owner) && !pg::has_privilege(caller, sequence, pg::Privilege::update)) {
        const std::string name = pg::quoted(pg::table_name(sequence));
        return pg::report(
            pg::Level::warning,
            fmt::format(R"(sequence "{}" is behind the rows of table "{}")", name, table.plan.label),
            "The next insert may get a key that is taken.",
            fmt::format("Grant UPDATE on the sequence to role {}, and pull again.",
                        pg::quoted(pg::role_name(caller))));
    }
    // The scan took time, in which other tables' writers may have drawn from the sequence.
    if (position_of(sequence).would_reach(*value)) {
        const pg::ActingAs mover{owner, pg::Confinement::restricted};
        pg::call([&] { DirectFunctionCall2(setval_oid, ObjectIdGetDatum(sequence), Int64GetDatum(*value)); });
    }
}

/// By the number of the column that owns each. A trigger or the application may be what draws from them.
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

void warn_of_unmoved_sequence(const TableImport& table, const tables::Column& column) {
    if (table.counts.created > 0 && table.plan.position_of(column.name) &&
        !table.patched_columns.contains(*table.plan.position_of(column.name))) {
        pg::report(
            pg::Level::warning,
            fmt::format(R"(the sequence behind column "{}" of table "{}" was not moved)", column.name,
                        table.plan.label),
            "The column's values are not the sequence's own numbers, so the next insert may repeat one.",
            "Move it with setval().");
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

SequenceState state_after_advance(const TableImport& table, const tables::Column& column, Oid sequence) {
    Position position = position_of(sequence);
    if (const std::optional<std::int64_t> value = furthest_ahead(table, column, position)) {
        position.last = *value;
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

void advance_sequences(const TableImport& table) {
    const pg::OpenRelation target{table.plan.target, NoLock};
    const std::map<int32, Oid> owned = owned_sequences(target.id());
    for (const tables::Column& column : tables::columns_of(target)) {
        Node* tree = tables::default_of(target, column);
        std::optional<Oid> sequence = sequence_behind(tree);
        if (!sequence && owned.contains(column.number)) {
            sequence = owned.at(column.number);
        }
        if (sequence && holds_numbers(column)) {
            advance(table, column, *sequence);
        } else if (sequence || (tree != nullptr && pg::any_node(tree, draws_from_sequence))) {
            warn_of_unmoved_sequence(table, column);
        }
    }
}

} // namespace peersync::receive
