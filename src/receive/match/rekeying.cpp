#include "receive/match/rekeying.hpp"

#include "base/text.hpp"
#include "pg/catalog/names.hpp"
#include "receive/match/reference_errors.hpp"
#include "receive/plan/import_order.hpp"
#include "receive/staging/column_default.hpp"
#include "tables/schema/keys.hpp"
#include "tables/schema/types.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
#include <optimizer/optimizer.h>
#include <utils/builtins.h>
}

namespace peersync::receive {
namespace {

bool contains(const Positions& positions, std::size_t position) {
    return std::ranges::find(positions, position) != positions.end();
}

/// A foreign key whose columns arrive at both ends.
struct ForeignKey {
    const tables::Reference* reference;
    MatchedTable* child;
    Positions child_columns;
    MatchedTable* parent;
    Positions parent_columns;

    [[nodiscard]] bool is_like(const ForeignKey& other) const {
        return child == other.child && parent == other.parent && child_columns == other.child_columns &&
               parent_columns == other.parent_columns;
    }
};

std::optional<Positions> positions_in(const TablePlan& plan, const tables::ReferenceEnd& end) {
    Positions positions;
    for (const tables::Column& column : end.columns) {
        const std::optional<std::size_t> position = plan.position_of(column.name);
        if (!position) {
            return std::nullopt;
        }
        positions.push_back(*position);
    }
    return positions;
}

/// Throws if rows would keep referring to keys that are replaced and do not arrive.
std::vector<ForeignKey> foreign_keys_among(std::list<MatchedTable>& all,
                                           const std::vector<tables::Reference>& references) {
    std::vector<ForeignKey> found;
    if (std::ranges::none_of(all, [](const MatchedTable& table) { return table.target().changes_keys(); })) {
        return found;
    }
    std::vector<MatchedTable*> tables;
    std::vector<const TablePlan*> plans;
    for (MatchedTable& table : all) {
        tables.push_back(&table);
        plans.push_back(&table.target().plan);
    }
    for (const auto& [reference, child, parent] : related_tables(plans, references)) {
        const std::optional<Positions> child_columns = positions_in(*plans[child], reference->child);
        const std::optional<Positions> parent_columns = positions_in(*plans[parent], reference->parent);
        if (child_columns && !parent_columns && tables[parent]->target().changes_keys()) {
            throw Error{Reason::invalid_argument,
                        R"(table "{}" refers to ({}) of "{}", which does not arrive)", plans[child]->label,
                        pg::quoted_list(tables::names_of(reference->parent.columns)), plans[parent]->label}
                .with_hint("References can only follow a key that is fetched: take it out of omit_columns.");
        }
        if (child_columns && parent_columns) {
            const ForeignKey key{reference, tables[child], *child_columns, tables[parent], *parent_columns};
            if (std::ranges::none_of(found, [&](const ForeignKey& other) { return key.is_like(other); })) {
                found.push_back(key);
            }
        }
    }
    return found;
}

std::vector<pg::ColumnType> change_types(const TablePlan& plan, const Positions& positions) {
    std::vector<pg::ColumnType> types{{INT8OID}};
    for (const std::size_t position : positions) {
        types.push_back(plan.columns[position].target.type);
    }
    return types;
}

/// Returns the key columns that make a new key when their defaults run: sequences, or else the likes of a
/// random uuid. A default such as now(), in a key that has the time in it, is not meant to replace what was
/// sent.
Positions drawable_columns(const MatchedTable& table, const std::vector<ForeignKey>& foreign_keys) {
    const pg::OpenRelation target{table.target().plan.target, NoLock};
    Positions counted;
    Positions random;
    for (const std::size_t position : table.target().plan.key) {
        const bool refers = std::ranges::any_of(foreign_keys, [&](const ForeignKey& foreign_key) {
            return foreign_key.child == &table && contains(foreign_key.child_columns, position);
        });
        const bool is_matched_by = table.target().options.strategy != Strategy::append &&
                                   contains(table.target().plan.match_columns, position);
        Node* tree = refers || is_matched_by
                         ? nullptr
                         : tables::default_of(target, table.target().plan.columns[position].target);
        if (sequence_behind(tree)) {
            counted.push_back(position);
        } else if (pg::call(contain_volatile_functions, tree)) {
            random.push_back(position);
        }
    }
    return counted.empty() ? random : counted;
}

/// A row that is here keeps its local key, and a new one draws from the key's default.
void assign_keys(MatchedTable& table, const std::vector<ForeignKey>& foreign_keys) {
    const TablePlan& plan = table.target().plan;
    const Positions drawn = drawable_columns(table, foreign_keys);
    Positions changed;
    std::ranges::copy_if(plan.key, std::back_inserter(changed), [&](std::size_t position) {
        return contains(drawn, position) || (table.target().options.strategy != Strategy::append &&
                                             !contains(plan.match_columns, position));
    });
    if (changed.empty()) {
        return;
    }
    if (!table.target().options.dry_run) {
        advance_sequences(table.target());
    }
    const pg::ActingAs owner = table.target().rights.for_table_code();
    std::map<std::size_t, ColumnDefault> defaults;
    for (const std::size_t position : drawn) {
        defaults.try_emplace(position, table.target(), plan.columns[position].target,
                             table.target().options.dry_run);
    }
    pg::RowStore changes{change_types(plan, changed)};
    LocatedRows local{table.target()};
    const pg::Memory scratch;
    for (MatchedRows rows{table}; rows.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        const std::optional<pg::RowView> here = rows.is_here() ? local.at(rows.locator()) : std::nullopt;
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
    table.rekey(changed, changes);
}

/// Selects, for each child row that refers to something, its ordinal, its parent's if that arrived, and the
/// parent's new key.
pg::Select new_parent_keys(const ForeignKey& foreign_key) {
    const std::vector<std::string> child_key = incoming_columns_sql("c", foreign_key.child_columns);
    return {.sql = fmt::format("SELECT DISTINCT ON (c.c0) c.c0, n.c0, {} FROM child c "
                               "LEFT JOIN (parent_as_sent p JOIN parent n USING (c0)) ON {} "
                               "WHERE num_nulls({}) = 0 ORDER BY c.c0",
                               joined(incoming_columns_sql("n", foreign_key.parent_columns)),
                               foreign_key.reference->match_sql(
                                   incoming_columns_sql("p", foreign_key.parent_columns), child_key),
                               joined(child_key)),
            .stores = {{"child", &foreign_key.child->received().store()},
                       {"parent_as_sent", &foreign_key.parent->received().store()},
                       {"parent", &foreign_key.parent->rows()}}};
}

Error unknown_parent(const ForeignKey& foreign_key) {
    return Error{Reason::reference_violation,
                 R"(a row for table "{}" refers to a row of "{}" that did not arrive with it)",
                 foreign_key.child->target().plan.label, foreign_key.parent->target().plan.label}
        .with_detail(R"(The keys of "{}" change on the way, so ({}) would point at another row.)",
                     foreign_key.parent->target().plan.label,
                     pg::quoted_list(tables::names_of(foreign_key.reference->child.columns)))
        .with_hint("Widen the filter so that the rows that are referred to arrive too.");
}

/// Returns the indexes into a foreign key's columns at which the parent's values have changed.
Positions changed_in_parent(const ForeignKey& foreign_key) {
    Positions changed;
    for (std::size_t i = 0; i < foreign_key.parent_columns.size(); ++i) {
        if (foreign_key.parent->rekeyed_columns().contains(foreign_key.parent_columns[i])) {
            changed.push_back(i);
        }
    }
    return changed;
}

/// Rejects the row unless its new references are values of their columns' domains.
void check_domains(MatchedTable& child, const Positions& positions, const pg::RowView& change) {
    for (std::size_t i = 0; i < positions.size(); ++i) {
        const pg::ColumnType& type = child.target().plan.columns[positions[i]].target.type;
        if (change.nulls[1 + i] || tables::base_of(type).type == type.type) {
            continue;
        }
        const auto check = [&](std::size_t /*begin*/, std::size_t /*end*/) {
            pg::call(domain_check, change.values[1 + i], false, type.type, nullptr, CurrentMemoryContext);
        };
        isolate_bad_rows(0, 1, check, [&](std::size_t /*row*/, const Error& error) {
            child.received().reject(DatumGetInt64(change.values[0]), error);
        });
    }
}

void follow(const ForeignKey& foreign_key) {
    const Positions changed = changed_in_parent(foreign_key);
    if (changed.empty()) {
        return;
    }
    MatchedTable& child = *foreign_key.child;
    const pg::ActingAs owner = child.target().rights.for_table_code();
    Positions positions;
    std::vector<tables::ExactCast> casts;
    for (const std::size_t i : changed) {
        positions.push_back(foreign_key.child_columns[i]);
        casts.emplace_back(tables::base_of(foreign_key.reference->parent.columns[i].type),
                           tables::base_of(foreign_key.reference->child.columns[i].type));
    }
    pg::RowStore changes{change_types(child.target().plan, positions)};
    const pg::Memory scratch;
    for (pg::Cursor keys{new_parent_keys(foreign_key)}; const auto key = keys.next();) {
        scratch.reset();
        const pg::UsingMemory scope{scratch};
        const std::int64_t ordinal = DatumGetInt64(key->values[0]);
        if (key->nulls[1] ||
            foreign_key.parent->received().rejections().contains(DatumGetInt64(key->values[1]))) {
            child.received().reject(ordinal, unknown_parent(foreign_key));
            continue;
        }
        const pg::RowView change = pg::RowView::allocate(1 + changed.size());
        change.copy(0, *key, 0);
        for (std::size_t i = 0; i < changed.size(); ++i) {
            const bool is_null = key->nulls[2 + changed[i]];
            change.set(1 + i, is_null ? 0 : casts[i](key->values[2 + changed[i]]), is_null);
        }
        check_domains(child, positions, change);
        changes.add(change);
    }
    child.rekey(positions, changes);
}

/// In a cycle the parent's keys come late: after the child has been matched, and has handed its own key on.
void refuse_circular_identity(const ForeignKey& foreign_key) {
    const TablePlan& plan = foreign_key.child->target().plan;
    for (const std::size_t i : changed_in_parent(foreign_key)) {
        const bool is_matched_by = foreign_key.child->target().options.strategy != Strategy::append &&
                                   contains(plan.match_columns, foreign_key.child_columns[i]);
        if (is_matched_by || contains(plan.key, foreign_key.child_columns[i])) {
            throw Error{
                Reason::invalid_argument,
                R"(rows of table "{}" are identified by column "{}", whose new values depend on them)",
                plan.label, plan.columns[foreign_key.child_columns[i]].target.name}
                .with_detail("Foreign key \"{}\" is part of a cycle.", foreign_key.reference->name)
                .with_hint("Name other columns in match_on.");
        }
    }
}

/// Returns whether it has rejected any row.
bool reject_children(const ForeignKey& foreign_key) {
    if (!foreign_key.parent->target().changes_keys() ||
        foreign_key.parent->received().rejections().count() == 0) {
        return false;
    }
    pg::RowStore ordinals{{{INT8OID}}};
    pg::Cursor{{.sql = fmt::format(
                    "SELECT c.c0 FROM child c JOIN parent p ON {} WHERE p.c0 IN (SELECT c0 FROM reasons) "
                    "AND NOT EXISTS (SELECT FROM matches m WHERE m.c0 = p.c0)",
                    foreign_key.reference->match_sql(incoming_columns_sql("p", foreign_key.parent_columns),
                                                     incoming_columns_sql("c", foreign_key.child_columns))),
                .stores = {{"child", &foreign_key.child->received().store()},
                           {"parent", &foreign_key.parent->received().store()},
                           {"reasons", &foreign_key.parent->received().rejections().reasons()},
                           {"matches", &foreign_key.parent->pairs()}}}}
        .drain_into(ordinals);
    const std::int64_t before = foreign_key.child->received().rejections().count();
    for (ordinals.rewind(); const auto row = ordinals.next();) {
        foreign_key.child->received().reject(DatumGetInt64(row->values[0]),
                                             rejected_parent(*foreign_key.reference));
    }
    return foreign_key.child->received().rejections().count() > before;
}

} // namespace

std::list<MatchedTable> match_and_rekey(const std::vector<WaitingTable>& tables,
                                        const std::vector<tables::Reference>& references) {
    std::list<MatchedTable> matched;
    for (const WaitingTable& table : tables) {
        matched.emplace_back(table.rows);
    }
    const std::vector<ForeignKey> foreign_keys = foreign_keys_among(matched, references);
    std::set<const MatchedTable*> keyed;
    std::vector<const ForeignKey*> late;
    for (MatchedTable& table : matched) {
        for (const ForeignKey& foreign_key : foreign_keys) {
            if (foreign_key.child == &table && keyed.contains(foreign_key.parent)) {
                follow(foreign_key);
            } else if (foreign_key.child == &table) {
                late.push_back(&foreign_key);
            }
        }
        match_rows(table, tables[keyed.size()].scope);
        if (table.target().changes_keys()) {
            assign_keys(table, foreign_keys);
        }
        keyed.insert(&table);
    }
    for (const ForeignKey* foreign_key : late) {
        refuse_circular_identity(*foreign_key);
        follow(*foreign_key);
    }
    return matched;
}

void reject_children_of_rejected(std::list<MatchedTable>& tables,
                                 const std::vector<tables::Reference>& references) {
    const std::vector<ForeignKey> foreign_keys = foreign_keys_among(tables, references);
    while (std::ranges::count_if(foreign_keys, reject_children) > 0) {
    }
}

} // namespace peersync::receive
