// This unit turns a connection's `row_filters` into conditions on the tables that they cover. A filter that
// no longer fits its table, or no longer means what it did, stops the export.
#pragma once

#include "store/site/rule_bindings.hpp"

namespace peersync::send {

class RowFilters {
public:
    struct Filter {
        policy::TablePattern pattern;
        std::string sql;
        std::set<Oid> tables;
    };

    RowFilters(const store::Connection& connection, const policy::Catalog& catalog,
               const store::RuleBindings& bindings);

    /// What a row of `table` must meet: its own filters, those of its ancestors, and for a row in a
    /// partition, those of the partition. Call it with the rights of `run_as`. Throws `invalid_row_filter`.
    [[nodiscard]] std::vector<std::string> conditions(Oid table, const std::vector<Oid>& partitions) const;

    [[nodiscard]] const std::vector<Filter>& all() const { return filters_; }
    [[nodiscard]] bool covers(Oid table) const;

private:
    [[nodiscard]] std::string resolved(const Filter& filter, Oid table, Oid covered) const;

    std::int64_t connection_id_;
    const policy::Catalog& catalog_;
    std::vector<Filter> filters_;
};

} // namespace peersync::send
