#include "send/offer/slice.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <storage/itemptr.h>
}

namespace peersync::send {
namespace {

/// A node of the map of seen rows, with what the allocator adds.
constexpr std::size_t bytes_per_block = 112;

std::unique_ptr<pg::RowStore> address_store() {
    return std::make_unique<pg::RowStore>(std::vector<pg::ColumnType>{{OIDOID}, {TIDOID}});
}

bool masks_any(const tables::Source& source, const tables::ReferenceEnd& end) {
    return std::ranges::any_of(
        end.columns, [&](const tables::Column& column) { return source.masks.contains(column.name); });
}

/// Joins rows called `here` to the addresses in the store `unvisited`.
constexpr std::string_view only_unvisited =
    " JOIN unvisited ON here.tableoid = unvisited.c0 AND here.ctid = unvisited.c1";

/// A row with a NULL in its foreign key refers to nothing.
std::string refers_sql(const tables::Reference& reference) {
    return fmt::format("num_nulls({}) = 0", joined(reference.child.columns_sql("here")));
}

} // namespace

void Slice::add_table(const tables::Source& source) {
    tables_[source.table] = {.source = source, .rows = address_store(), .unvisited = address_store()};
}

void Slice::pick(Oid table, const std::optional<wire::Condition>& filter) {
    Table& picked = tables_.at(table);
    picked.is_whole = !filter;
    if (filter) {
        for (pg::Cursor rows{select_with_addresses(picked.source, "tableoid, ctid", filter)};
             const auto row = rows.next();) {
            add_row(picked, *row);
        }
    }
}

void Slice::follow(const ReferenceGraph& graph) {
    go(Way::down, graph.downward);
    for (auto& [id, table] : tables_) {
        table.rows->rewind();
        while (const auto row = table.rows->next()) {
            table.unvisited->add(*row);
        }
    }
    go(Way::up, graph.upward);
}

const pg::RowStore* Slice::rows_of(Oid table) const {
    return tables_.at(table).is_whole ? nullptr : tables_.at(table).rows.get();
}

void Slice::go(Way way, const std::vector<ForeignKeyEdge>& links) {
    const auto step_from = [&](Oid table, const pg::RowStore* rows) {
        for (const ForeignKeyEdge& link : links) {
            if ((way == Way::up ? link.child : link.parent) == table) {
                step(way, link, rows);
            }
        }
    };
    for (const auto& [id, table] : tables_) {
        if (table.is_whole) {
            step_from(id, nullptr);
        }
    }
    for (bool found_more = true; std::exchange(found_more, false);) {
        for (auto& [id, table] : tables_) {
            if (!table.unvisited->empty()) {
                step_from(id, std::exchange(table.unvisited, address_store()).get());
                found_more = true;
            }
        }
    }
}

void Slice::step(Way way, const ForeignKeyEdge& link, const pg::RowStore* from) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const FollowedReference& reference = link.reference;
    const auto rows_at = [&](Way towards) {
        tables::Source source = tables_.at(towards == Way::up ? link.parent : link.child).source;
        if (towards == Way::down && reference.condition) {
            source.conditions.push_back(*reference.condition);
        }
        return source;
    };
    const tables::Source start = rows_at(way == Way::up ? Way::down : Way::up);
    pg::Select select{.sql = fmt::format("({}) AS here{}", addressed_rows_sql(start),
                                         from != nullptr ? only_unvisited : ""),
                      .parameters = {pg::to_value(start.mask_key)},
                      .stores = from != nullptr ? std::vector<pg::NamedRows>{{"unvisited", from}}
                                                : std::vector<pg::NamedRows>{}};
    if (link.parent == InvalidOid) {
        select.sql = fmt::format("SELECT FROM {} WHERE {} LIMIT 1", select.sql, refers_sql(reference));
        if (pg::Cursor{select}.next()) {
            note_gap(link);
        }
        return;
    }

    Table& end = tables_.at(way == Way::up ? link.parent : link.child);
    // Where nothing is hidden, a reference that leads nowhere is the data's own fault, and the receiver's to
    // judge.
    const bool may_have_gap = way == Way::up && !reference.is_extra &&
                              (hides_rows(end.source) || masks_any(end.source, reference.parent) ||
                               masks_any(start, reference.child));
    if (end.is_whole && !may_have_gap) {
        return;
    }
    const std::string match =
        reference.match_sql(reference.parent.columns_sql(way == Way::up ? "there" : "here"),
                            reference.child.columns_sql(way == Way::up ? "here" : "there"));
    select.sql =
        fmt::format("SELECT there.tableoid, there.ctid FROM {} {} ({}) AS there ON {} WHERE {}", select.sql,
                    may_have_gap ? "LEFT JOIN" : "JOIN", addressed_rows_sql(rows_at(way)), match,
                    may_have_gap ? refers_sql(reference) : "true");
    for (pg::Cursor rows{select}; const auto row = rows.next();) {
        if (row->nulls[0]) {
            note_gap(link);
        } else if (!end.is_whole) {
            add_row(end, *row);
        }
    }
}

void Slice::add_row(Table& table, const pg::RowView& address) {
    const auto* place = reinterpret_cast<const ItemPointerData*>(DatumGetPointer(address.values[1]));
    const Oid part = DatumGetObjectId(address.values[0]);
    const OffsetNumber offset = ItemPointerGetOffsetNumberNoCheck(place);
    if (offset == InvalidOffsetNumber || offset >= RowsOfBlock{}.size()) {
        throw Error{Reason::not_supported, R"(follow cannot tell the rows of table "{}" apart)",
                    pg::quoted(pg::table_name(part))}
            .with_hint("Pull it without follow, or without a filter.");
    }
    auto is_seen = seen_[{part, ItemPointerGetBlockNumberNoCheck(place)}][offset];
    if (is_seen) {
        return;
    }
    if (seen_.size() * bytes_per_block > static_cast<std::size_t>(maintenance_work_mem) * 1024) {
        throw Error{Reason::slice_too_large, "follow reaches more rows than the sender can keep track of"}
            .with_hint("Pull whole tables or a smaller slice, or have the sender's admin raise "
                       "maintenance_work_mem.");
    }
    is_seen = true;
    table.rows->add(address);
    table.unvisited->add(address);
}

void Slice::note_gap(const ForeignKeyEdge& link) {
    if (gap_) {
        return;
    }
    const std::string child = pg::quoted(pg::table_name(link.child));
    const std::string parent =
        pg::quoted(pg::table_name(link.parent == InvalidOid ? link.reference.parent.table : link.parent));
    const std::string columns = pg::quoted_list(names_of(link.reference.child.columns));
    gap_ = (link.parent == InvalidOid
                ? Error{Reason::table_not_allowed,
                        R"(rows of "{}" refer to table "{}", which is not allowed)", child, parent}
                : Error{Reason::row_not_allowed, R"(rows of "{}" refer to rows of "{}" that are not served)",
                        child, parent})
               .with_detail("The reference is ({}).", columns)
               .with_hint("The sender's admin can serve those rows, mask both ends of the reference alike, "
                          "or mask it with \"null\".");
}

} // namespace peersync::send
