#include "receive/match/import_order.hpp"

#include "pg/catalog/names.hpp"
#include "receive/match/rekeying.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

namespace peersync::receive {
namespace {

class TablesByPart {
public:
    explicit TablesByPart(const std::vector<TableImport*>& tables) {
        for (TableImport* table : tables) {
            for (const Oid part : table->plan.parts) {
                tables_[part] = table;
            }
        }
    }

    [[nodiscard]] std::vector<TableImport*> at(const tables::ReferenceEnd& end) const {
        std::vector<TableImport*> found;
        for (const Oid part : end.parts) {
            if (const auto table = tables_.find(part);
                table != tables_.end() && std::ranges::count(found, table->second) == 0) {
                found.push_back(table->second);
            }
        }
        return found;
    }

private:
    std::map<Oid, TableImport*> tables_;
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

std::optional<ImportForeignKey> link_of(const tables::Reference& reference, TableImport* child,
                                        TableImport* parent) {
    const std::optional<Positions> child_columns = positions_in(child->plan, reference.child);
    const std::optional<Positions> parent_columns = positions_in(parent->plan, reference.parent);
    if (child_columns && !parent_columns && changes_keys(*parent)) {
        throw Error{Reason::invalid_argument, R"(table "{}" refers to ({}) of "{}", which does not arrive)",
                    child->plan.label, pg::quoted_list(tables::names_of(reference.parent.columns)),
                    parent->plan.label}
            .with_hint("References can only follow a key that is fetched: take it out of omit_columns.");
    }
    if (!child_columns || !parent_columns) {
        return std::nullopt;
    }
    return ImportForeignKey{&reference, child, *child_columns, parent, *parent_columns};
}

bool are_alike(const ImportForeignKey& left, const ImportForeignKey& right) {
    return left.child == right.child && left.parent == right.parent &&
           left.child_columns == right.child_columns && left.parent_columns == right.parent_columns;
}

/// Whether the child's rows are identified through the reference, so that its parent must come first.
bool identifies(const tables::Reference& reference, const TablePlan& child) {
    return std::ranges::any_of(reference.child.columns, [&](const tables::Column& column) {
        const std::optional<std::size_t> position = child.position_of(column.name);
        return position && (std::ranges::count(child.match_columns, *position) > 0 ||
                            std::ranges::count(child.key, *position) > 0);
    });
}

} // namespace

std::vector<ImportForeignKey> links_among(const std::vector<TableImport*>& tables,
                                          const std::vector<tables::Reference>& references) {
    const TablesByPart by_part{tables};
    std::vector<ImportForeignKey> links;
    for (const tables::Reference& reference : references) {
        for (TableImport* child : by_part.at(reference.child)) {
            for (TableImport* parent : by_part.at(reference.parent)) {
                const std::optional<ImportForeignKey> link = link_of(reference, child, parent);
                if (link && std::ranges::none_of(links, [&](const ImportForeignKey& other) {
                        return are_alike(*link, other);
                    })) {
                    links.push_back(*link);
                }
            }
        }
    }
    return links;
}

std::vector<TableImport*> parents_first(const std::vector<TableImport*>& tables,
                                        const std::vector<tables::Reference>& references) {
    struct Parent {
        TableImport* table;
        bool identifies;
    };
    const TablesByPart by_part{tables};
    std::map<TableImport*, std::vector<Parent>> parents;
    for (const tables::Reference& reference : references) {
        for (TableImport* child : by_part.at(reference.child)) {
            for (TableImport* parent : by_part.at(reference.parent)) {
                if (parent != child) {
                    parents[child].push_back({parent, identifies(reference, child->plan)});
                }
            }
        }
    }
    std::vector<TableImport*> waiting = tables;
    std::vector<TableImport*> ordered;
    std::set<TableImport*> placed;
    const auto first_that_awaits_no = [&](bool only_identifying) {
        return std::ranges::find_if(waiting, [&](TableImport* table) {
            return std::ranges::all_of(parents[table], [&](const Parent& parent) {
                return placed.contains(parent.table) || (only_identifying && !parent.identifies);
            });
        });
    };
    while (!waiting.empty()) {
        // A cycle is cut at a reference that is no part of a key, if it has one.
        auto next = first_that_awaits_no(false);
        next = next != waiting.end() ? next : first_that_awaits_no(true);
        next = next != waiting.end() ? next : waiting.begin();
        ordered.push_back(*next);
        placed.insert(*next);
        waiting.erase(next);
    }
    return ordered;
}

} // namespace peersync::receive
