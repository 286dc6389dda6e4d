#include "send/offer/reference_graph.hpp"

#include "pg/catalog/names.hpp"
#include "tables/schema/keys.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

bool is_same(const ForeignKeyEdge& one, const ForeignKeyEdge& other) {
    const auto facts = [](const ForeignKeyEdge& link) {
        return std::tuple{link.child, link.parent == InvalidOid ? link.reference.parent.table : link.parent,
                          names_of(link.reference.child.columns), names_of(link.reference.parent.columns)};
    };
    return facts(one) == facts(other);
}

class Explorer {
public:
    Explorer(const Offer& offer, std::vector<Oid> named) : offer_{offer}, tables_{std::move(named)} {}

    /// go_down() and go_up() also explore the tables that they add.
    std::vector<ForeignKeyEdge> go_down() {
        return explore([&](const tables::Reference& reference, Oid table) -> std::optional<ForeignKeyEdge> {
            const Oid child = reference.parent.overlaps(table) ? reach(reference.child.table) : InvalidOid;
            return child == InvalidOid ? std::nullopt
                                       : std::optional{ForeignKeyEdge{reference, child, table}};
        });
    }
    std::vector<ForeignKeyEdge> go_up() {
        return explore([&](const tables::Reference& reference, Oid table) -> std::optional<ForeignKeyEdge> {
            return reference.child.overlaps(table)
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
            for (const tables::Reference& reference : tables::references_around({table})) {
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
};

} // namespace

ReferenceGraph reference_graph(const Offer& offer, const std::vector<Oid>& named, wire::Follow follow) {
    Explorer explorer{offer, named};
    ReferenceGraph graph;
    if (follow == wire::Follow::related) {
        graph.downward = explorer.go_down();
    }
    if (follow != wire::Follow::none) {
        graph.upward = explorer.go_up();
    }
    graph.tables.insert(explorer.tables().begin(), explorer.tables().end());
    return graph;
}

} // namespace peersync::send
