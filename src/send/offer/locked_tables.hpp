#pragma once

#include "send/offer/slice.hpp"

namespace peersync::send {

struct RequestedTable {
    /// Once references have been followed, the source has the filter's place.
    wire::TableRequest request;
    tables::Source source;

    /// How many rows the request would get.
    [[nodiscard]] std::int64_t count() const;
    /// The same with all further pieces of its page; for a large table, the planner's guess.
    [[nodiscard]] std::int64_t rough_count() const;
};

/// The tables of a request, found in the connection's offer and locked. It lives inside in_export_snapshot().
class LockedTables : pg::NonCopyable {
public:
    enum class Sent { whole, compared };

    /// Throws unless every table is on offer.
    LockedTables(const store::Connection& connection, const wire::RowsRequest& request);

    /// If the request has `follow`, narrows the tables to its slice. That reads rows, so it is a step of its
    /// own. Returns an error if the slice needs a row that the peer may not have.
    std::optional<Error> follow_references();

    [[nodiscard]] const std::vector<RequestedTable>& tables() const { return tables_; }
    [[nodiscard]] bool needs_approval() const;
    /// The rows of the tables that are sent in one of the two ways.
    [[nodiscard]] std::int64_t count(Sent how) const;

    /// Whether the snapshot shows the tables truly. It was taken before the locks, and TRUNCATE or a rewrite
    /// in between leaves nothing for it to see.
    [[nodiscard]] bool is_in_snapshot() const;
    /// No lock of ours keeps a partition from being attached, and a new one has not been put to the rules.
    [[nodiscard]] bool has_known_partitions(const RequestedTable& table) const;

    /// Whether both have the same rules for their tables.
    [[nodiscard]] bool same_as(const LockedTables& other) const;

private:
    Offer offer_;
    wire::Follow follow_;
    Slice slice_;
    std::vector<RequestedTable> tables_;
};

} // namespace peersync::send
