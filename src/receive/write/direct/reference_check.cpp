// The half of ReferenceCheck that runs when all is written, and looks the noted keys up. As in PostgreSQL's
// own checks, each query runs as the owner of the table that it reads, beyond row security.
#include "receive/write/direct/reference_check.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "receive/match/reference_errors.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

pg::ActingAs as_owner_of(const tables::ReferenceEnd& end) {
    return {pg::owner_of(end.table), pg::Confinement::restricted_owner};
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
        const Target& any_target = tables_.front()->target();
        reject_orphans(any_target.sees);
        // Where no row is locked, nothing else would notice a parent that was deleted after the snapshot.
        if (any_target.keeps_callers_snapshot() && is_parent_locked()) {
            reject_orphans(pg::Sees::latest);
        }
    }
    if (!removed_.empty()) {
        refuse_abandoning_children();
    }
    if (restricted_ && !restricted_->empty()) {
        refuse_restricted_takeovers();
    }
}

/// Returns whether the import's own locks keep every row of the parent from changing.
bool ReferenceCheck::is_parent_locked() const {
    return std::ranges::any_of(tables_, [&](const ReceivedRows* table) {
        const TablePlan& plan = table->target().plan;
        return plan.has_partition(reference_.parent.table) && locks_.keeps_writers_out(plan);
    });
}

std::string ReferenceCheck::orphans_sql() const {
    const std::string parent = pg::own_rows_sql(reference_.parent.table);
    const std::vector<std::string> parent_key = reference_.parent.columns_sql("p");
    const std::string refers_to_parent = reference_.match_sql(parent_key, key_sql("w"));
    if (is_check_only_) {
        return fmt::format(
            "SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM added a WHERE {}) "
            "AND NOT EXISTS (SELECT FROM {} p WHERE {} AND NOT EXISTS (SELECT FROM removed r WHERE {}))",
            reference_.match_sql(key_sql("a"), key_sql("w")), parent, refers_to_parent,
            reference_.same_key_sql(parent_key, key_sql("r")));
    }
    if (is_parent_locked()) {
        return fmt::format("SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM {} p WHERE {})", parent,
                           refers_to_parent);
    }
    return fmt::format("WITH locked AS MATERIALIZED (SELECT {0} FROM {1} p "
                       "WHERE EXISTS (SELECT FROM wanted w WHERE {2}) FOR KEY SHARE) "
                       "SELECT * FROM wanted w WHERE NOT EXISTS (SELECT FROM locked p WHERE {2})",
                       joined(parent_key), parent, refers_to_parent);
}

void ReferenceCheck::reject_orphans(pg::Sees sees) {
    pg::RowStore orphans{pg::column_types(wanted_.shape())};
    {
        const pg::ActingAs owner = as_owner_of(reference_.parent);
        pg::Cursor{{.sql = orphans_sql() + " ORDER BY c1, c0", .stores = stores(), .sees = sees}}.drain_into(
            orphans);
    }
    std::map<std::size_t, std::vector<std::int64_t>> rejected;
    const pg::Memory scratch;
    for (orphans.rewind(); const auto orphan = orphans.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        const std::int64_t ordinal = DatumGetInt64(orphan->values[0]);
        const auto index = static_cast<std::size_t>(DatumGetInt64(orphan->values[1]));
        ReceivedRows& table = *tables_[index];
        const std::vector<pg::Value> key = values_in(*orphan, first_key_column, reference_.child);
        if (table.are_kept()) {
            table.reject(ordinal, missing_parent(reference_, key));
        } else {
            table.rejections().reject(ordinal,
                                      name_written_row(table.target(), ordinal, reference_.child, key),
                                      missing_parent(reference_, key));
        }
        if (table.target().plan.has_partition(reference_.parent.table)) {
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
            if (!tables_[table]->rejections().contains(edge->second)) {
                tables_[table]->reject(edge->second, error);
                waiting.push_back(edge->second);
            }
        }
    }
}

/// Selects those of the parent's old keys that one of its rows holds again, or else those that none does.
void ReferenceCheck::select_keys(const pg::RowStore& keys, bool still_held, pg::RowStore& selected) const {
    const pg::ActingAs owner = as_owner_of(reference_.parent);
    const std::string holder = is_check_only_ ? "added" : pg::own_rows_sql(reference_.parent.table);
    const auto holders_key = is_check_only_ ? key_sql("p") : reference_.parent.columns_sql("p");
    pg::Cursor{{.sql = fmt::format("SELECT * FROM keys r WHERE {} EXISTS (SELECT FROM {} p WHERE {})",
                                   still_held ? "" : "NOT", holder,
                                   reference_.same_key_sql(holders_key, key_sql("r"))),
                .stores = {{"keys", &keys}, {"added", &added_}},
                .sees = pg::Sees::latest}}
        .drain_into(selected);
}

/// Returns SQL that is true if the child's row `c` refers to a key with this alias.
std::string ReferenceCheck::refers_sql(std::string_view keys) const {
    return reference_.match_sql(key_sql(keys), reference_.child.columns_sql("c")) +
           (is_check_only_
                ? " AND NOT EXISTS (SELECT FROM released r WHERE r.c0 = c.tableoid AND r.c1 = c.ctid)"
                : "");
}

void ReferenceCheck::refuse_abandoning_children() {
    pg::RowStore gone{pg::column_types(removed_.shape())};
    select_keys(removed_, false, gone);
    reject_parents(
        {.sql = fmt::format("SELECT * FROM gone g WHERE EXISTS (SELECT FROM {} c WHERE {}) ORDER BY c0 DESC",
                            pg::own_rows_sql(reference_.child.table), refers_sql("g")),
         .stores = {{"gone", &gone}, {"released", &released_}},
         .sees = pg::Sees::latest},
        still_referenced);
}

/// RESTRICT does not let a child pass to another parent with the same key. Some child has, if more refer to
/// the key than the import has pointed at it.
void ReferenceCheck::refuse_restricted_takeovers() {
    pg::RowStore taken{pg::column_types(removed_.shape())};
    select_keys(*restricted_, true, taken);
    if (taken.empty()) {
        return;
    }
    reject_parents(
        {.sql = fmt::format(
             "WITH key AS MATERIALIZED (SELECT *, row_number() OVER () AS n FROM taken) SELECT key.* FROM "
             "key "
             "JOIN (SELECT n, count(*) FROM key JOIN {} c ON {} GROUP BY n) AS referring USING (n) "
             "LEFT JOIN (SELECT n, count(*) FROM key JOIN pointed p ON {} GROUP BY n) AS new USING (n) "
             "WHERE referring.count > coalesce(new.count, 0) ORDER BY c0 DESC",
             pg::own_rows_sql(reference_.child.table), refers_sql("key"),
             reference_.match_sql(key_sql("key"), key_sql("p"))),
         .stores = {{"taken", &taken}, {"pointed", &*pointed_}, {"released", &released_}},
         .sees = pg::Sees::latest},
        restricted);
}

/// Rejects the updates that gave up the selected keys. A delete that did so fails the import.
void ReferenceCheck::reject_parents(const pg::Select& keys,
                                    Error (*error_for)(const tables::Reference&,
                                                       const std::vector<pg::Value>&)) {
    const pg::ActingAs owner = as_owner_of(reference_.child);
    for (pg::Cursor rows{keys}; const auto key = rows.next();) {
        const std::int64_t ordinal = DatumGetInt64(key->values[0]);
        ReceivedRows& table = *tables_[DatumGetInt64(key->values[1])];
        Error error = error_for(reference_, values_in(*key, first_key_column, reference_.parent));
        if (ordinal == no_ordinal || !table.are_kept()) {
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
