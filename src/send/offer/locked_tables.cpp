#include "send/offer/locked_tables.hpp"

#include "pg/catalog/libraries.hpp"
#include "pg/catalog/relation.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

extern "C" {
#include <access/transam.h>
#include <catalog/pg_class.h>
#include <catalog/pg_inherits.h>
#include <utils/lsyscache.h>
}

namespace peersync::send {
namespace {

std::int64_t within_page(std::int64_t rows, const std::optional<wire::Page>& page) {
    if (!page) {
        return rows;
    }
    const std::int64_t after_offset = std::max<std::int64_t>(rows - page->offset, 0);
    return std::min(after_offset, page->limit.value_or(after_offset));
}

/// The table and its partitions, locked.
std::vector<Oid> parts_of(Oid table) {
    const bool is_partitioned = pg::OpenRelation{table, AccessShareLock}.kind() == RELKIND_PARTITIONED_TABLE;
    return is_partitioned ? pg::with_descendants(table, AccessShareLock) : std::vector{table};
}

/// pg_class is read from the snapshot, while pg_relation_filenode() tells what is there now.
bool have_same_storage(const std::vector<Oid>& tables, const std::vector<Oid>& may_be_new = {}) {
    return store::owner_value<bool>(
        "SELECT NOT EXISTS (SELECT FROM unnest($1) AS id LEFT JOIN pg_class ON oid = id"
        " WHERE coalesce(relfilenode <> coalesce(pg_relation_filenode(oid), 0), id <> ALL ($2)))",
        tables, may_be_new);
}

/// An extension may move rows out of a table of its own and drop that, as when a chunk is decompressed. The
/// snapshot then sees those rows in neither place.
bool has_lost_extension_storage() {
    return !pg::active_libraries().empty() &&
           store::owner_value<bool>(
               "SELECT EXISTS (SELECT FROM pg_class WHERE relkind = 'r' AND pg_relation_filenode(oid) IS NULL"
               " AND relnamespace IN (SELECT objid FROM pg_depend"
               " WHERE classid = 'pg_namespace'::regclass AND deptype = 'e'))");
}

} // namespace

std::int64_t RequestedTable::count() const {
    const std::int64_t rows = within_page(tables::count_rows(source, request.filter), request.page);
    return request.page ? std::min(rows, request.page->piece.value_or(rows)) : rows;
}

std::int64_t RequestedTable::rough_count() const {
    constexpr std::int64_t max_counted_rows = 1'000'000;
    const auto count = source.slice != nullptr || tables::estimate_rows(source) <= max_counted_rows
                           ? tables::count_rows
                           : tables::estimate_rows;
    return within_page(count(source, request.filter), request.page);
}

LockedTables::LockedTables(const store::Connection& connection, const wire::RowsRequest& request)
    : offer_{connection}, follow_{request.follow} {
    std::set<Oid> seen;
    for (const wire::TableRequest& table : request.tables) {
        const Oid id = offer_.table_named(table.name);
        if (!seen.insert(id).second) {
            throw Error{Reason::protocol_violation, "the request names table \"{}\" twice", table.name.name};
        }
        parts_of(id);
        tables_.push_back({.request = table, .source = offer_.source(id)});
    }
}

std::optional<Error> LockedTables::follow_references() {
    if (follow_ == wire::Follow::none) {
        return std::nullopt;
    }
    std::vector<Oid> named;
    std::set<Oid> requested;
    for (const RequestedTable& table : tables_) {
        requested.insert(table.source.table);
        if (!table.request.is_reached) {
            named.push_back(table.source.table);
        }
    }
    const ReferenceGraph graph = reference_graph(offer_, named, follow_);
    if (graph.tables != requested) {
        throw Error{Reason::schema_changed, "follow leads to other tables than those that were described"}
            .with_hint("Pull again.");
    }
    // A view has no references, and its rows have no addresses.
    std::vector<RequestedTable*> sliced;
    for (RequestedTable& table : tables_) {
        if (!offer_.catalog().at(table.source.table).only_by_name) {
            sliced.push_back(&table);
            slice_.add_table(table.source);
            if (!table.request.is_reached) {
                slice_.pick(table.source.table, table.request.filter);
            }
        }
    }
    slice_.follow(graph);
    for (RequestedTable* table : sliced) {
        table->source.slice = slice_.rows_of(table->source.table);
        table->request.filter.reset();
    }
    return slice_.gap();
}

bool LockedTables::needs_approval() const {
    return std::ranges::any_of(
        tables_, [&](const RequestedTable& table) { return offer_.needs_approval(table.source.table); });
}

store::TableColumns LockedTables::unnoticed_columns() const {
    std::vector<Oid> ids;
    for (const RequestedTable& table : tables_) {
        ids.push_back(table.source.table);
    }
    store::TableColumns columns = offer_.unnoticed_columns(ids);
    for (const RequestedTable& table : tables_) {
        const std::vector<wire::ColumnRequest>& asked = table.request.columns;
        if (const auto found = columns.find(table.source.table); found != columns.end() && !asked.empty()) {
            std::erase_if(found->second, [&](const std::string& name) {
                return std::ranges::count(asked, name, &wire::ColumnRequest::name) == 0;
            });
        }
    }
    std::erase_if(columns, [](const auto& table) { return table.second.empty(); });
    return columns;
}

std::int64_t LockedTables::count(Sent how) const {
    std::int64_t rows = 0;
    for (const RequestedTable& table : tables_) {
        if (table.request.comparison.has_value() == (how == Sent::compared)) {
            rows += table.count();
        }
    }
    return rows;
}

bool LockedTables::has_known_partitions(const RequestedTable& table) const {
    const Oid whole = table.source.table;
    return std::ranges::all_of(parts_of(whole), [&](Oid part) {
        const auto known = offer_.catalog().find(part);
        return part == whole ||
               (known != offer_.catalog().end() && std::ranges::count(known->second.ancestors, whole) > 0);
    });
}

bool LockedTables::is_in_snapshot() const {
    std::set<Oid> parts;
    for (const RequestedTable& table : tables_) {
        std::ranges::copy(pg::with_storage(table.source.table, AccessShareLock),
                          std::inserter(parts, parts.end()));
        if (!tables::is_read_as_stored(table.source)) {
            // Planning locks the tables that a view, a policy or a rule names.
            tables::estimate_rows(table.source);
        }
    }
    return std::ranges::all_of(tables_,
                               [&](const RequestedTable& table) { return has_known_partitions(table); }) &&
           have_same_storage({parts.begin(), parts.end()}) && !has_lost_extension_storage() &&
           has_read_only_whole_tables();
}

bool LockedTables::has_read_only_whole_tables() const {
    if (std::ranges::all_of(tables_, tables::is_read_as_stored, &RequestedTable::source)) {
        return true;
    }
    auto locked = store::owner_value<std::vector<Oid>>(
        "SELECT ARRAY(SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND relation >= $1)",
        Oid{FirstNormalObjectId});
    std::erase_if(locked, [](Oid id) {
        const char kind = pg::call(get_rel_relkind, id);
        return kind != RELKIND_RELATION && kind != RELKIND_MATVIEW;
    });
    // A partition or a chunk that is newer than the snapshot rightly looks empty.
    std::vector<Oid> children;
    std::ranges::copy_if(locked, std::back_inserter(children),
                         [](Oid id) { return pg::call(has_superclass, id); });
    return have_same_storage(locked, children);
}

bool LockedTables::same_as(const LockedTables& other) const {
    const auto rules_of = [](const RequestedTable& table) {
        tables::Source source = table.source;
        source.slice = nullptr;
        return source;
    };
    return std::ranges::equal(tables_, other.tables_, {}, rules_of, rules_of);
}

} // namespace peersync::send
