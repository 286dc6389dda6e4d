#pragma once

#include "store/site/connections.hpp"

namespace peersync::send {

/// A connection's `row_filters`, as conditions on the tables that they cover.
class RowFilters {
public:
    RowFilters(const store::Connection& connection, const policy::Catalog& catalog);

    /// What a row of `table` must meet: its own filters, those of its ancestors, and for a row in a
    /// partition, those of the partition. Call it with the rights of `run_as`. Throws `invalid_row_filter`.
    [[nodiscard]] std::vector<std::string> conditions(Oid table, const std::vector<Oid>& partitions) const;

    [[nodiscard]] bool covers(Oid table) const;
    /// The entries that cover no table.
    [[nodiscard]] std::vector<std::string> idle_entries() const;

private:
    struct Filter {
        policy::TablePattern pattern;
        std::string sql;
        std::set<Oid> tables;
    };

    [[nodiscard]] std::string resolved(const Filter& filter, Oid table, Oid covered) const;

    const policy::Catalog& catalog_;
    std::vector<Filter> filters_;
};

} // namespace peersync::send
