// ReferenceCheck when all is written: looking the noted keys up. As in PostgreSQL's own checks, each query
// runs as the owner of the table that it reads, beyond row security, and sees all that is committed.
#include "receive/write/reference_check.hpp"

#include "pg/catalog/names.hpp"
#include "receive/match/reference_errors.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

pg::ActingAs as_owner_of(const tables::ReferenceEnd& end) {
    return {pg::owner_of(end.table), pg::Confinement::restricted_owner};
}

/// Whether the import's own locks keep every row at this end from changing.
bool is_locked(const tables::ReferenceEnd& end, const std::vector<TableImport*>& tables) {
    return std::ranges::any_of(tables, [&](const TableImport* table) {
        return table->has_part(end.table) && table->rights.may_block_writers();
    });
}

std::vector<pg::Value> values_in(const pg::RowView& row, std::size_t first, const tables::ReferenceEnd& end) {
    std::vector<pg::Value> values;
    for (const tables::Column& column : end.columns) {
        values.push_back({column.type.type, row.values[first + values.size()], false});
    }
    return values;
}

} // namespace

void ReferenceCheck::verify() {
    if (!wanted_.empty()) {
        reject_orphans();
    }
    if (!removed_.empty()) {
        refuse_abandoning_children();
    }
}

pg::Select ReferenceCheck::orphans_query() const {
    const std::string parent = pg::own_rows_sql(reference_.parent.table);
    const std::vector<std::string> parent_key = reference_.parent.columns_sql("p");
    const std::string refers_to_parent = reference_.match_sql(parent_key, key_sql("w"));
    std::string sql;
    if (is_rehearsal_) {
        sql = fmt::format(
            "SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM added a WHERE {}) "
            "AND NOT EXISTS (SELECT FROM {} p WHERE {} AND NOT EXISTS (SELECT FROM removed r WHERE {}))",
            reference_.match_sql(key_sql("a"), key_sql("w")), parent, refers_to_parent,
            reference_.same_key_sql(parent_key, key_sql("r")));
    } else if (is_locked(reference_.parent, tables_)) {
        sql = fmt::format("SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM {} p WHERE {})", parent,
                          refers_to_parent);
    } else {
        sql = fmt::format("WITH locked AS MATERIALIZED (SELECT {0} FROM {1} p "
                          "WHERE EXISTS (SELECT FROM wanted w WHERE {2}) FOR KEY SHARE) "
                          "SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM locked p WHERE {2})",
                          joined(parent_key), parent, refers_to_parent);
    }
    return {.sql = sql + " ORDER BY c1, c0", .stores = stores(), .sees = pg::Sees::latest};
}

void ReferenceCheck::reject_orphans() {
    pg::RowStore orphans{pg::column_types(wanted_.shape())};
    {
        const pg::ActingAs owner = as_owner_of(reference_.parent);
        pg::Cursor{orphans_query()}.drain_into(orphans);
    }
    std::map<std::size_t, std::vector<std::int64_t>> rejected;
    const pg::Memory scratch;
    for (orphans.rewind(); const auto orphan = orphans.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        const std::int64_t ordinal = DatumGetInt64(orphan->values[0]);
        const auto index = static_cast<std::size_t>(DatumGetInt64(orphan->values[1]));
        TableImport& table = *tables_[index];
        const std::vector<pg::Value> key = values_in(*orphan, first_key_column, reference_.child);
        if (table.rows) {
            table.reject(ordinal, missing_parent(reference_, key));
        } else {
            table.rejections.reject(ordinal, name_written_row(table, ordinal, reference_.child, key),
                                    missing_parent(reference_, key));
        }
        if (table.has_part(reference_.parent.table)) {
            rejected[index].push_back(ordinal);
        }
    }
    for (const auto& [table, ordinals] : rejected) {
        reject_descendants(ordinals, table);
    }
}

/// In a table that refers to itself, each further pass would find only the next generation of orphans.
void ReferenceCheck::reject_descendants(const std::vector<std::int64_t>& orphans, std::size_t table) {
    using Edge = std::pair<std::int64_t, std::int64_t>;
    std::vector<Edge> edges;
    pg::Cursor pairs{
        {.sql = fmt::format(
             "SELECT a.c0, w.c0 FROM added a JOIN wanted w ON {} AND a.c1 = $1 AND w.c1 = $1 ORDER BY 1",
             reference_.match_sql(key_sql("a"), key_sql("w"))),
         .parameters = {pg::to_value(static_cast<std::int64_t>(table))},
         .stores = stores()}};
    while (const auto pair = pairs.next()) {
        edges.emplace_back(DatumGetInt64(pair->values[0]), DatumGetInt64(pair->values[1]));
    }
    const Error error = rejected_parent(reference_);
    for (std::vector<std::int64_t> waiting = orphans; !waiting.empty();) {
        const std::int64_t parent = waiting.back();
        waiting.pop_back();
        for (auto edge = std::ranges::lower_bound(edges, parent, {}, &Edge::first);
             edge != edges.end() && edge->first == parent; ++edge) {
            if (!tables_[table]->rejections.contains(edge->second)) {
                tables_[table]->reject(edge->second, error);
                waiting.push_back(edge->second);
            }
        }
    }
}

void ReferenceCheck::refuse_abandoning_children() {
    pg::RowStore gone{pg::column_types(removed_.shape())};
    {
        const pg::ActingAs owner = as_owner_of(reference_.parent);
        const std::string holder = is_rehearsal_ ? "added" : pg::own_rows_sql(reference_.parent.table);
        const auto holders_key = is_rehearsal_ ? key_sql("p") : reference_.parent.columns_sql("p");
        pg::Cursor{{.sql = fmt::format("SELECT * FROM removed r WHERE NOT EXISTS (SELECT FROM {} p WHERE {})",
                                       holder, reference_.same_key_sql(holders_key, key_sql("r"))),
                    .stores = stores(),
                    .sees = pg::Sees::latest}}
            .drain_into(gone);
    }
    const pg::ActingAs owner = as_owner_of(reference_.child);
    pg::Cursor needed{
        {.sql = fmt::format(
             "SELECT * FROM gone g WHERE EXISTS (SELECT FROM {} c WHERE {} AND NOT EXISTS "
             "(SELECT FROM released r WHERE r.c0 = c.tableoid AND r.c1 = c.ctid)) ORDER BY c0 DESC",
             pg::own_rows_sql(reference_.child.table),
             reference_.match_sql(key_sql("g"), reference_.child.columns_sql("c"))),
         .stores = {{"gone", &gone}, {"released", &released_}},
         .sees = pg::Sees::latest}};
    while (const auto key = needed.next()) {
        const std::int64_t ordinal = DatumGetInt64(key->values[0]);
        TableImport& table = *tables_[DatumGetInt64(key->values[1])];
        Error error = still_referenced(reference_, values_in(*key, first_key_column, reference_.parent));
        if (ordinal == RowChange::no_ordinal || !table.rows) {
            throw std::move(error);
        }
        table.reject(ordinal, std::move(error));
    }
}

std::vector<pg::NamedRows> ReferenceCheck::stores() const {
    return {{"wanted", &wanted_}, {"removed", &removed_}, {"added", &added_}};
}

std::vector<std::string> ReferenceCheck::key_sql(std::string_view alias) const {
    return tables::store_columns_sql(alias, first_key_column, reference_.operators.size());
}

} // namespace peersync::receive
