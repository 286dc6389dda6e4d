#include "pg/executor/foreign_partition.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "pg/catalog/role_scope.hpp"
#include "pg/core/encoding.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <foreign/foreign.h>
#include <utils/datum.h>
#include <utils/lsyscache.h>
}

namespace peersync::pg {
namespace {

/// A fetched row is kept after its `tableoid` and `ctid`.
constexpr std::size_t first_fetched_value = 2;

std::vector<ColumnType> addressed_types(TupleDesc table) {
    std::vector<ColumnType> types{{OIDOID}, {TIDOID}};
    std::ranges::copy(column_types(table), std::back_inserter(types));
    return types;
}

std::string quoted_column(TupleDesc shape, int index) {
    return quoted(from_server(static_cast<const char*>(NameStr(TupleDescAttr(shape, index)->attname))));
}

bool takes_values(TupleDesc shape, int index) {
    const auto* column = TupleDescAttr(shape, index);
    return !column->attisdropped && column->attgenerated == '\0';
}

bool holds_same_value(TupleTableSlot* one, TupleTableSlot* other, int index) {
    if (one->tts_isnull[index] || other->tts_isnull[index]) {
        return one->tts_isnull[index] == other->tts_isnull[index];
    }
    const auto* column = TupleDescAttr(one->tts_tupleDescriptor, index);
    return call(datum_image_eq, one->tts_values[index], other->tts_values[index], column->attbyval,
                column->attlen);
}

/// No lock of ours reaches the other server, so it takes a count to know that the right row was met.
void change_one_row(const OpenRelation& part, const std::string& statement, std::vector<Value> parameters,
                    ItemPointerData tid) {
    parameters.push_back({.type = TIDOID, .datum = PointerGetDatum(&tid), .is_null = false});
    Cursor changed{{.sql = fmt::format("{} WHERE ctid = ${} RETURNING 1", statement, parameters.size()),
                    .parameters = parameters}};
    int count = 0;
    while (changed.next()) {
        ++count;
    }
    if (count != 1) {
        throw Error{Reason::unsupported_target, R"(a change to one row of foreign table "{}" met {} rows)",
                    quoted(table_name(part.id())), count}
            .with_hint(
                "The remote table must be a plain one, with no trigger or policy that vetoes changes.");
    }
}

} // namespace

bool is_foreign(Oid table) {
    return call(get_rel_relkind, table) == RELKIND_FOREIGN_TABLE;
}

bool is_behind_postgres_fdw(Oid foreign_table) {
    const char* handler = call([&] {
        const ForeignServer* server = GetForeignServer(GetForeignTable(foreign_table)->serverid);
        return get_func_name(GetForeignDataWrapper(server->fdwid)->fdwhandler);
    });
    return handler != nullptr && std::string_view{handler} == "postgres_fdw_handler";
}

void require_distinct_addresses(const std::vector<Oid>& parts) {
    for (const Oid part : parts) {
        if (!is_foreign(part)) {
            continue;
        }
        const std::string name = quoted(table_name(part));
        if (Cursor{{.sql = fmt::format("SELECT FROM {} HAVING count(*) > count(DISTINCT ctid)", name)}}
                .next()) {
            throw Error{Reason::unsupported_target, R"(the rows of foreign table "{}" cannot be told apart)",
                        name}
                .with_detail("Several have the same ctid.")
                .with_hint(
                    "Point each foreign table at a plain table, not at a partitioned one or a parent.");
        }
    }
}

ForeignRows::ForeignRows(const OpenRelation& table, const std::vector<Oid>& foreign_parts,
                         const RowStore& addresses, std::size_t column)
    : rows_{addressed_types(table.shape())} {
    std::vector<std::string> list{"t.tableoid", "t.ctid"};
    for (int i = 0; i < table.shape()->natts; ++i) {
        list.push_back(TupleDescAttr(table.shape(), i)->attisdropped
                           ? "NULL::boolean"
                           : "t." + quoted_column(table.shape(), i));
    }
    const LocalSettings settings;
    // Each turn of a loop would be a query on the other server.
    settings.set("enable_nestloop", "off");
    Cursor{{.sql = fmt::format("SELECT {} FROM (SELECT *, row_number() OVER () AS turn FROM addresses) a "
                               "JOIN {} t ON t.tableoid = a.c{} AND t.ctid = a.c{} "
                               "WHERE t.tableoid = ANY ($1) ORDER BY a.turn",
                               joined(list), own_rows_sql(table.id()), column, column + 1),
            .parameters = {to_value(foreign_parts)},
            .stores = {{"addresses", &addresses}},
            .sees = Sees::latest}}
        .drain_into(rows_);
    rows_.rewind();
}

std::optional<RowView> ForeignRows::fetch(RowAddress address) {
    while (const auto row = rows_.next()) {
        RowAddress here = RowAddress::in(*row, 0);
        if (here.part == address.part && ItemPointerEquals(&here.tid, &address.tid)) {
            return RowView{row->values + first_fetched_value, row->nulls + first_fetched_value};
        }
    }
    return std::nullopt;
}

void insert_foreign(const OpenRelation& part, std::span<TupleTableSlot*> rows) {
    RowStore store{column_types(part.shape())};
    for (TupleTableSlot* row : rows) {
        call(slot_getallattrs, row);
        store.add(RowView::of(row));
    }
    std::vector<std::string> names;
    std::vector<std::string> values;
    for (int i = 0; i < part.shape()->natts; ++i) {
        if (takes_values(part.shape(), i)) {
            names.push_back(quoted_column(part.shape(), i));
            values.push_back(fmt::format("c{}", i));
        }
    }
    Cursor{{.sql = fmt::format("INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE SELECT {} FROM new_rows",
                               quoted(table_name(part.id())), joined(names), joined(values)),
            .stores = {{"new_rows", &store}}}}
        .next();
}

void update_foreign(const OpenRelation& part, ItemPointerData tid, TupleTableSlot* before,
                    TupleTableSlot* after) {
    call(slot_getallattrs, after);
    std::vector<std::string> assignments;
    std::vector<Value> values;
    for (int i = 0; i < part.shape()->natts; ++i) {
        if (takes_values(part.shape(), i) && !holds_same_value(before, after, i)) {
            values.push_back(
                {TupleDescAttr(part.shape(), i)->atttypid, after->tts_values[i], after->tts_isnull[i]});
            assignments.push_back(fmt::format("{} = ${}", quoted_column(part.shape(), i), values.size()));
        }
    }
    change_one_row(part, fmt::format("UPDATE {} SET {}", quoted(table_name(part.id())), joined(assignments)),
                   std::move(values), tid);
}

void delete_foreign(const OpenRelation& part, ItemPointerData tid) {
    change_one_row(part, "DELETE FROM " + quoted(table_name(part.id())), {}, tid);
}

} // namespace peersync::pg
