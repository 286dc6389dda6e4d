#include "send/offer/reference_graph.hpp"

#include "pg/catalog/names.hpp"
#include "pg/sql/user_expression.hpp"
#include "send/offer/broken_rule.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

extern "C" {
#include <catalog/pg_type.h>
}

namespace peersync::send {
namespace {

bool is_same(const ForeignKeyEdge& one, const ForeignKeyEdge& other) {
    const auto facts = [](const ForeignKeyEdge& link) {
        return std::tuple{link.child, link.parent == InvalidOid ? link.reference.parent.table : link.parent,
                          names_of(link.reference.child.columns), names_of(link.reference.parent.columns),
                          link.reference.condition};
    };
    return facts(one) == facts(other);
}

Oid table_at(const policy::ExtraReference::End& end, const policy::Catalog& catalog) {
    std::vector<policy::TableName> names;
    std::vector<Oid> ids;
    for (const auto& [id, relation] : catalog) {
        if (!relation.only_by_name) {
            names.push_back(relation.name);
            ids.push_back(id);
        }
    }
    const std::vector<std::size_t> found = find_tables(end.table, names);
    if (found.empty()) {
        throw Error{Reason::invalid_reference, R"(there is no table "{}")", end.table.text};
    }
    return ids[found.front()];
}

std::vector<std::string> columns_at(const policy::ExtraReference::End& end, Oid id) {
    const pg::OpenRelation table{id, AccessShareLock};
    if (end.columns.empty()) {
        const std::vector<tables::Key> keys = tables::keys_of(table);
        if (keys.empty() || !keys.front().is_primary) {
            throw Error{Reason::invalid_reference, R"(table "{}" has no primary key)", end.table.text};
        }
        return names_of(keys.front().columns);
    }
    const std::vector<std::string> all = names_of(tables::columns_of(table));
    std::vector<std::string> columns;
    for (const policy::NamePattern& column : end.columns) {
        const std::vector<std::size_t> found = find_names(column, all);
        if (found.size() != 1) {
            throw Error{Reason::invalid_reference, R"(table "{}" has no column "{}")", end.table.text,
                        column.folded()};
        }
        columns.push_back(all[found.front()]);
    }
    return columns;
}

FollowedReference resolved(const policy::ExtraReference& entry, const policy::Catalog& catalog) {
    const Oid child = table_at(entry.from, catalog);
    const Oid parent = table_at(entry.to, catalog);
    const std::vector<std::string> child_columns = columns_at(entry.from, child);
    const std::vector<std::string> parent_columns = columns_at(entry.to, parent);
    if (child_columns.size() != parent_columns.size()) {
        throw Error{Reason::invalid_reference, "its ends have different numbers of columns"};
    }
    FollowedReference reference{tables::undeclared_reference(child, child_columns, parent, parent_columns),
                                true};
    if (entry.condition) {
        reference.condition = pg::resolve_expression(
            *entry.condition, pg::OpenRelation{child, AccessShareLock}, catalog.at(child).name.name, BOOLOID);
    }
    return reference;
}

class Explorer {
public:
    Explorer(const Offer& offer, std::vector<Oid> named)
        : offer_{offer}, tables_{std::move(named)}, extra_{extra_references_of(offer)} {}

    /// go_down() and go_up() also explore the tables that they add.
    std::vector<ForeignKeyEdge> go_down() {
        return explore([&](const FollowedReference& reference, Oid table) -> std::optional<ForeignKeyEdge> {
            const Oid child = reference.parent.overlaps(table) ? reach(reference.child.table) : InvalidOid;
            return child == InvalidOid ? std::nullopt
                                       : std::optional{ForeignKeyEdge{reference, child, table}};
        });
    }
    std::vector<ForeignKeyEdge> go_up() {
        return explore([&](const FollowedReference& reference, Oid table) -> std::optional<ForeignKeyEdge> {
            // A parent that is not on offer is an error only where a foreign key needs it.
            const bool is_passed_over =
                reference.is_extra && offer_.widest_holding(reference.parent.table) == InvalidOid;
            return reference.child.overlaps(table) && !is_passed_over
                       ? std::optional{ForeignKeyEdge{reference, table, reach(reference.parent.table)}}
                       : std::nullopt;
        });
    }

    [[nodiscard]] const std::vector<Oid>& tables() const { return tables_; }

private:
    template <class LinkFrom>
    std::vector<ForeignKeyEdge> explore(LinkFrom link_from) {
        std::vector<ForeignKeyEdge> links;
        std::size_t explored = 0;
        while (explored < tables_.size()) {
            const Oid table = tables_[explored++];
            std::vector<FollowedReference> references = extra_;
            for (tables::Reference& declared : tables::references_around({table})) {
                references.push_back({std::move(declared)});
            }
            for (const FollowedReference& reference : references) {
                std::optional<ForeignKeyEdge> link = link_from(reference, table);
                if (link && std::ranges::none_of(
                                links, [&](const ForeignKeyEdge& known) { return is_same(known, *link); })) {
                    links.push_back(std::move(*link));
                }
            }
        }
        return links;
    }

    /// The table of the pull that holds the rows of `part`. If there is none yet, the widest on offer joins.
    Oid reach(Oid part) {
        std::vector<Oid> holders = pg::partition_ancestors(part);
        holders.insert(holders.begin(), part);
        if (const auto known = std::ranges::find_first_of(holders, tables_); known != holders.end()) {
            return *known;
        }
        const Oid widest = offer_.widest_holding(part);
        if (widest == InvalidOid) {
            return InvalidOid;
        }
        require_no_part_named(widest);
        return tables_.emplace_back(widest);
    }

    void require_no_part_named(Oid whole) const {
        const std::vector<Oid> parts = pg::with_partitions(whole, AccessShareLock);
        if (const auto part = std::ranges::find_first_of(parts, tables_); part != parts.end()) {
            throw Error{Reason::invalid_argument,
                        R"(follow leads to table "{}", of which "{}" is a partition)",
                        pg::quoted(offer_.tables().at(whole)), pg::quoted(offer_.tables().at(*part))}
                .with_hint("Name the whole table, and pick the rows with filter.");
        }
    }

    const Offer& offer_;
    std::vector<Oid> tables_;
    std::vector<FollowedReference> extra_;
};

} // namespace

std::vector<FollowedReference> extra_references_of(const Offer& offer) {
    std::vector<FollowedReference> references;
    for (const policy::ExtraReference& entry : offer.connection().extra_references) {
        try {
            references.push_back(resolved(entry, offer.catalog()));
        } catch (const Error& cause) {
            throw broken_rule(
                Reason::invalid_reference,
                fmt::format("entry {} of extra_references does not fit its tables", references.size() + 1),
                cause);
        }
    }
    return references;
}

ReferenceGraph reference_graph(const Offer& offer, const std::vector<Oid>& named, wire::Follow follow) {
    if (follow == wire::Follow::none) {
        return {.tables = {named.begin(), named.end()}, .downward = {}, .upward = {}};
    }
    Explorer explorer{offer, named};
    ReferenceGraph graph;
    if (follow == wire::Follow::related) {
        graph.downward = explorer.go_down();
    }
    graph.upward = explorer.go_up();
    graph.tables.insert(explorer.tables().begin(), explorer.tables().end());
    return graph;
}

} // namespace peersync::send
