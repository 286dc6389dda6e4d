#include "receive/match/rekeying.hpp"

#include "pg/catalog/names.hpp"
#include "receive/match/import_order.hpp"
#include "receive/match/matching.hpp"
#include "receive/match/reference_errors.hpp"
#include "receive/staging/column_default.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <optimizer/optimizer.h>
}

namespace peersync::receive {
namespace {

bool contains(const Positions& positions, std::size_t position) {
    return std::ranges::find(positions, position) != positions.end();
}

std::vector<pg::ColumnType> change_types(const TablePlan& plan, const Positions& positions) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    for (const std::size_t position : positions) {
        types.push_back(plan.columns[position].target.type);
    }
    return types;
}

/// The key columns that make a new key when their defaults run: sequences, or else the likes of a random
/// uuid. A default such as now(), in a key that has the time in it, is not meant to replace what was sent.
Positions drawable_columns(const TableImport& table, const std::vector<ImportForeignKey>& links) {
    const pg::OpenRelation target{table.plan.target, NoLock};
    Positions counted;
    Positions random;
    for (const std::size_t position : table.plan.key) {
        const bool refers = std::ranges::any_of(links, [&](const ImportForeignKey& link) {
            return link.child == &table && contains(link.child_columns, position);
        });
        const bool is_matched_by =
            table.options.strategy != Strategy::append && contains(table.plan.match_columns, position);
        Node* tree = refers || is_matched_by
                         ? nullptr
                         : tables::default_of(target, table.plan.columns[position].target);
        if (sequence_behind(tree)) {
            counted.push_back(position);
        } else if (pg::call(contain_volatile_functions, tree)) {
            random.push_back(position);
        }
    }
    return counted.empty() ? random : counted;
}

/// A row that is here keeps its local key, and a new one draws from the key's default.
void assign_keys(TableImport& table, const std::vector<ImportForeignKey>& links) {
    const TablePlan& plan = table.plan;
    const Positions drawn = drawable_columns(table, links);
    Positions changed;
    std::ranges::copy_if(plan.key, std::back_inserter(changed), [&](std::size_t position) {
        return contains(drawn, position) ||
               (table.options.strategy != Strategy::append && !contains(plan.match_columns, position));
    });
    if (changed.empty()) {
        return;
    }
    if (!table.options.dry_run) {
        advance_sequences(table);
    }
    const pg::ActingAs owner = table.rights.for_table_code();
    std::map<std::size_t, ColumnDefault> defaults;
    for (const std::size_t position : drawn) {
        defaults.try_emplace(position, table, plan.columns[position].target, table.options.dry_run);
    }
    pg::RowStore changes{change_types(plan, changed)};
    pg::RowFetcher fetcher{plan.target};
    const pg::Memory scratch;
    for (MatchedRows rows{table}; rows.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        std::optional<pg::RowAddress> address = rows.address();
        const std::optional<pg::RowView> here = address ? fetcher.fetch(*address) : std::nullopt;
        const pg::RowView change = pg::RowView::allocate(1 + changed.size());
        change.set(0, Int64GetDatum(rows.row().ordinal()));
        for (std::size_t i = 0; i < changed.size(); ++i) {
            if (here) {
                change.copy(1 + i, *here, plan.columns[changed[i]].target.number - 1);
            } else if (const auto found = defaults.find(changed[i]); found != defaults.end()) {
                found->second.fill(change, 1 + i);
            } else {
                change.copy(1 + i, rows.row().view(), IncomingRow::first_value + changed[i]);
            }
        }
        changes.add(change);
    }
    table.patch(changed, changes);
}

/// For each child row that refers to something: its ordinal, its parent's if that arrived, and the parent's
/// new key.
pg::Select new_parent_keys(const ImportForeignKey& link) {
    const std::vector<std::string> child_key = incoming_columns_sql("c", link.child_columns);
    return {.sql = fmt::format(
                "SELECT DISTINCT ON (c.c0) c.c0, n.c0, {} FROM child c "
                "LEFT JOIN (parent_as_sent p JOIN parent n USING (c0)) ON {} "
                "WHERE num_nulls({}) = 0 ORDER BY c.c0",
                joined(incoming_columns_sql("n", link.parent_columns)),
                link.reference->match_sql(incoming_columns_sql("p", link.parent_columns), child_key),
                joined(child_key)),
            .stores = {{"child", &link.child->rows_as_sent()},
                       {"parent_as_sent", &link.parent->rows_as_sent()},
                       {"parent", link.parent->rows.get()}}};
}

Error unknown_parent(const ImportForeignKey& link) {
    return Error{Reason::reference_violation,
                 R"(a row for table "{}" refers to a row of "{}" that did not arrive with it)",
                 link.child->plan.label, link.parent->plan.label}
        .with_detail(R"(The keys of "{}" change on the way, so ({}) would point at another row.)",
                     link.parent->plan.label,
                     pg::quoted_list(tables::names_of(link.reference->child.columns)))
        .with_hint("Widen the filter so that the rows that are referred to arrive too.");
}

/// The indexes into a link's columns at which the parent's values have changed.
Positions changed_in_parent(const ImportForeignKey& link) {
    Positions changed;
    for (std::size_t i = 0; i < link.parent_columns.size(); ++i) {
        if (link.parent->patched_columns.contains(link.parent_columns[i])) {
            changed.push_back(i);
        }
    }
    return changed;
}

void follow(const ImportForeignKey& link) {
    const Positions changed = changed_in_parent(link);
    if (changed.empty()) {
        return;
    }
    TableImport& child = *link.child;
    const pg::ActingAs owner = child.rights.for_table_code();
    Positions positions;
    std::vector<tables::ExactCast> casts;
    for (const std::size_t i : changed) {
        positions.push_back(link.child_columns[i]);
        casts.emplace_back(tables::base_of(link.reference->parent.columns[i].type),
                           tables::base_of(link.reference->child.columns[i].type));
    }
    pg::RowStore changes{change_types(child.plan, positions)};
    const pg::Memory scratch;
    for (pg::Cursor keys{new_parent_keys(link)}; const auto key = keys.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        const std::int64_t ordinal = DatumGetInt64(key->values[0]);
        if (key->nulls[1] || link.parent->rejections.contains(DatumGetInt64(key->values[1]))) {
            child.reject(ordinal, unknown_parent(link));
            continue;
        }
        const pg::RowView change = pg::RowView::allocate(1 + changed.size());
        change.copy(0, *key, 0);
        for (std::size_t i = 0; i < changed.size(); ++i) {
            const bool is_null = key->nulls[2 + changed[i]];
            change.set(1 + i, is_null ? 0 : casts[i](key->values[2 + changed[i]]), is_null);
        }
        changes.add(change);
    }
    child.patch(positions, changes);
}

/// In a cycle the parent's keys come late: after the child has been matched, and has handed its own key on.
void refuse_circular_identity(const ImportForeignKey& link) {
    const TablePlan& plan = link.child->plan;
    for (const std::size_t i : changed_in_parent(link)) {
        const bool is_matched_by = link.child->options.strategy != Strategy::append &&
                                   contains(plan.match_columns, link.child_columns[i]);
        if (is_matched_by || contains(plan.key, link.child_columns[i])) {
            throw Error{
                Reason::invalid_argument,
                R"(rows of table "{}" are identified by column "{}", whose new values depend on them)",
                plan.label, plan.columns[link.child_columns[i]].target.name}
                .with_detail("Foreign key \"{}\" is part of a cycle.", link.reference->name)
                .with_hint("Name other columns in match_on.");
        }
    }
}

/// Whether it found any.
bool reject_children(const ImportForeignKey& link) {
    if (!changes_keys(*link.parent) || link.parent->rejections.count() == 0) {
        return false;
    }
    pg::RowStore ordinals{{{INT8OID}}};
    pg::Cursor{{.sql = fmt::format(
                    "SELECT c.c0 FROM child c JOIN parent p ON {} WHERE p.c0 IN (SELECT c0 FROM reasons) "
                    "AND NOT EXISTS (SELECT FROM matches m WHERE m.c0 = p.c0)",
                    link.reference->match_sql(incoming_columns_sql("p", link.parent_columns),
                                              incoming_columns_sql("c", link.child_columns))),
                .stores = {{"child", &link.child->rows_as_sent()},
                           {"parent", &link.parent->rows_as_sent()},
                           {"reasons", &link.parent->rejections.reasons()},
                           {"matches", link.parent->matches.get()}}}}
        .drain_into(ordinals);
    const std::int64_t before = link.child->rejections.count();
    for (ordinals.rewind(); const auto row = ordinals.next();) {
        link.child->reject(DatumGetInt64(row->values[0]), rejected_parent(*link.reference));
    }
    return link.child->rejections.count() > before;
}

} // namespace

bool changes_keys(const TableImport& table) {
    return table.options.strategy == Strategy::append || table.plan.matching == Matching::by_chosen_columns;
}

void rekey(const std::vector<TableImport*>& tables, const std::vector<tables::Reference>& references) {
    const std::vector<ImportForeignKey> links = links_among(tables, references);
    std::set<const TableImport*> keyed;
    std::vector<const ImportForeignKey*> late;
    for (TableImport* table : tables) {
        for (const ImportForeignKey& link : links) {
            if (link.child == table && keyed.contains(link.parent)) {
                follow(link);
            } else if (link.child == table) {
                late.push_back(&link);
            }
        }
        match_rows(*table);
        if (changes_keys(*table)) {
            assign_keys(*table, links);
        }
        keyed.insert(table);
    }
    for (const ImportForeignKey* link : late) {
        refuse_circular_identity(*link);
        follow(*link);
    }
}

void reject_children_of_rejected(const std::vector<TableImport*>& tables,
                                 const std::vector<tables::Reference>& references) {
    const std::vector<ImportForeignKey> links = links_among(tables, references);
    while (std::ranges::count_if(links, reject_children) > 0) {
    }
}

} // namespace peersync::receive
