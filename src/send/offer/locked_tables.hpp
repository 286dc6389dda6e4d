// This unit finds the tables of a request in the connection's offer and locks them, so that their columns
// stay as the rules were applied to them. A LockedTables must not outlive its in_export_snapshot().
#pragma once

#include "send/offer/slice.hpp"

namespace peersync::send {

struct RequestedTable {
    /// Following references moves the request's filter into the source's slice.
    wire::TableRequest request;
    tables::Source source;

    /// How many rows the request would get.
    [[nodiscard]] std::int64_t count() const;
    /// How many rows the request and its further pages would get. For a large table, the planner guesses.
    [[nodiscard]] std::int64_t rough_count() const;
};

class LockedTables : pg::NonCopyable {
public:
    enum class Sent { whole, compared };

    /// Throws unless every table is on offer.
    LockedTables(const store::Connection& connection, const wire::RowsRequest& request);

    /// If the request has `follow`, narrows the tables to its slice. That reads rows, so it is a step of its
    /// own. Returns an error if the slice needs a row that the peer may not have.
    std::optional<Error> follow_references();

    [[nodiscard]] const std::vector<RequestedTable>& tables() const { return tables_; }
    [[nodiscard]] const Offer& offer() const { return offer_; }
    [[nodiscard]] bool needs_approval() const;
    /// Returns those of Offer::unnoticed_columns() that the request would get.
    [[nodiscard]] store::TableColumns unnoticed_columns() const;
    /// How many rows the tables have that are sent whole, or those that are compared first.
    [[nodiscard]] std::int64_t count(Sent how) const;

    /// Whether the snapshot shows the tables' rows. The snapshot was taken before the locks, and TRUNCATE or
    /// a rewrite in between leaves nothing for it to see.
    [[nodiscard]] bool is_in_snapshot() const;
    /// Whether that holds for every table that has been read so far. A function in a filter opens its tables
    /// only when it runs, and a list of forbidden rows that looked empty would forbid none.
    [[nodiscard]] bool has_read_only_whole_tables() const;
    /// False if a partition has been attached since the rules were applied, which our locks do not prevent.
    [[nodiscard]] bool has_known_partitions(const RequestedTable& table) const;

    /// Whether `other` applies the same rules to the same tables.
    [[nodiscard]] bool same_as(const LockedTables& other) const;

private:
    Offer offer_;
    wire::Follow follow_;
    Slice slice_;
    std::vector<RequestedTable> tables_;
};

} // namespace peersync::send
