// This unit finds the references that a pull with `follow` goes along, and the tables that they lead to. It
// reaches only tables that are on offer.
#pragma once

#include "send/offer/offer.hpp"
#include "tables/schema/references.hpp"

namespace peersync::send {

/// A foreign key, or an entry of extra_references.
struct FollowedReference : tables::Reference {
    /// No constraint vouches for an extra reference, so its parent rows may be missing.
    bool is_extra = false;
    /// What a child row must meet to refer to this parent, as SQL over its real values.
    std::optional<std::string> condition = {};
};

/// Looks up a connection's extra references. Call this with the rights of `run_as`. Throws
/// `invalid_reference`.
std::vector<FollowedReference> extra_references_of(const Offer& offer);

/// A reference between whole tables, whichever of their partitions declares it.
struct ForeignKeyEdge {
    FollowedReference reference;
    Oid child;
    /// InvalidOid if the parent is not on offer.
    Oid parent;
};

struct ReferenceGraph {
    /// The tables that were named, and those that were reached.
    std::set<Oid> tables;
    /// The edges from the named tables to those that refer to them, and so on. A table that is not on offer
    /// is passed over.
    std::vector<ForeignKeyEdge> downward;
    /// The edges from all tables to those that they refer to.
    std::vector<ForeignKeyEdge> upward;
};

ReferenceGraph reference_graph(const Offer& offer, const std::vector<Oid>& named, wire::Follow follow);

} // namespace peersync::send
