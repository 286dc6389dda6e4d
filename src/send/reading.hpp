#pragma once

#include "send/offer.hpp"

namespace peersync::send {

struct RequestedTable {
    const wire::TableRequest* request;
    tables::Source source;

    /// How many rows the request would get.
    [[nodiscard]] std::int64_t count() const;
    /// The same for a small table; for a large one, the planner's guess.
    [[nodiscard]] std::int64_t rough_count() const;
};

/// The tables of a request, found in the connection's offer and locked. It lives inside reading_as().
class Reading {
public:
    enum class Sent { whole, compared };

    /// Throws unless every table is on offer.
    Reading(const store::Connection& connection, const wire::RowsRequest& request);

    [[nodiscard]] const std::vector<RequestedTable>& tables() const { return tables_; }
    [[nodiscard]] bool needs_approval() const;
    /// The rows of the tables that are sent in one of the two ways.
    [[nodiscard]] std::int64_t count(Sent how) const;

    /// Whether the snapshot shows the tables truly. It was taken before the locks, and TRUNCATE or a rewrite
    /// in between leaves nothing for it to see.
    [[nodiscard]] bool is_in_snapshot() const;
    /// No lock of ours keeps a partition from being attached, and a new one has not been put to the rules.
    [[nodiscard]] bool has_known_partitions(const RequestedTable& table) const;

    /// Whether both would send the same rows.
    [[nodiscard]] bool same_as(const Reading& other) const;

private:
    Offer offer_;
    std::vector<RequestedTable> tables_;
};

} // namespace peersync::send
