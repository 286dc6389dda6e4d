// An offer is the tables that a sender connection serves at this moment: its rules, applied to the catalog
// and to the privileges of its `run_as` role. Every row, count and description that a peer gets comes from an
// offer.
#pragma once

#include "send/offer/bypass_check.hpp"
#include "send/offer/column_masks.hpp"
#include "store/site/column_reviews.hpp"
#include "tables/schema/describe.hpp"

namespace peersync::send {

/// Users' tables as rules see them, with all that is committed, whatever the transaction's snapshot.
policy::Catalog current_catalog();

/// Returns the connection as it will serve once its new tables and columns have been reviewed.
store::Connection as_if_reviewed(store::Connection connection);

class Offer : pg::NonCopyable {
public:
    explicit Offer(const store::Connection& connection);

    [[nodiscard]] const store::Connection& connection() const { return connection_; }
    [[nodiscard]] const policy::Catalog& catalog() const { return catalog_; }
    [[nodiscard]] bool includes(Oid table) const;
    [[nodiscard]] bool excludes(Oid table) const { return rules_.excluded().contains(table); }
    /// These apply the connection's lists to an object that is no table, by its name alone.
    [[nodiscard]] bool would_allow(const policy::TableName& name) const;
    [[nodiscard]] bool would_exclude(const policy::TableName& name) const;
    [[nodiscard]] bool can_read(Oid table) const { return listed_.at(table).is_readable; }
    [[nodiscard]] bool needs_approval(Oid table) const { return rules_.needs_approval(table); }

    [[nodiscard]] const tables::KnownTables& tables() const { return names_; }
    [[nodiscard]] std::vector<Oid> ids() const;
    [[nodiscard]] const RowFilters& row_filters() const { return row_filters_; }
    [[nodiscard]] const ColumnMasks& masks() const { return masks_; }
    [[nodiscard]] const store::RuleBindings& bindings() const { return bindings_; }
    [[nodiscard]] const BypassCheck& bypasses() const { return bypasses_; }

    /// What the peer may see of an offered table. Call source() and describe() with the rights of `run_as`.
    /// Both throw if a rule on the table is broken, or if the table would be a way around one.
    [[nodiscard]] tables::Source source(Oid table) const;
    [[nodiscard]] wire::TableDescription describe(Oid table, wire::Depth depth) const;

    /// Returns the columns of these tables that leave bare although the connection has masks, and of which
    /// its admin has neither made a review nor been told.
    [[nodiscard]] store::TableColumns unnoticed_columns(const std::vector<Oid>& tables) const;

    /// The offered tables that a peer's patterns mean, in name order. A partition goes as part of its parent
    /// where both are meant. Throws for a pattern other than `*` that means none.
    [[nodiscard]] std::vector<Oid> select(const std::vector<policy::TablePattern>& patterns) const;
    /// The widest table on offer that is this one or has it as a partition. InvalidOid if there is none.
    [[nodiscard]] Oid widest_holding(Oid part) const;
    /// Throws unless the table is offered.
    [[nodiscard]] Oid table_named(const policy::TableName& name) const;

    /// How a request for these tables would fare. The sender's admin may also ask about a table to come.
    [[nodiscard]] policy::Prospect prospect_of(const policy::TablePattern& pattern) const;

private:
    [[nodiscard]] std::vector<Oid> partitions_of(Oid table) const;
    [[nodiscard]] std::vector<std::string> held_back_columns(Oid table) const;
    [[nodiscard]] policy::Prospect prospect_of_new(const policy::TableName& name) const;
    [[nodiscard]] Error not_offered(const policy::TableName& name, std::string_view as_typed) const;

    store::Connection connection_;
    std::map<Oid, tables::ListedTable> listed_;
    policy::Catalog catalog_;
    store::RuleBindings bindings_;
    policy::TableRules rules_;
    RowFilters row_filters_;
    ColumnMasks masks_;
    BypassCheck bypasses_;
    /// This is read only if new tables are held back.
    std::set<Oid> reviewed_;
    /// The partitions of each table, at any depth.
    std::map<Oid, std::vector<Oid>> partitions_;
    std::map<policy::TableName, Oid> offered_;
    tables::KnownTables names_;
};

} // namespace peersync::send
