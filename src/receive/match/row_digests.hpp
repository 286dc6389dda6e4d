#pragma once

#include "receive/plan/table_plan.hpp"
#include "tables/values/value_image.hpp"

namespace peersync::receive {

/// Stands in for the key of a table that has none: 128 bits over all of a row's values, under a fresh seed.
class RowDigests : pg::NonCopyable {
public:
    explicit RowDigests(const TablePlan& plan);

    /// The plan's columns start at `first_value` in `row`. Adds their digest, as a uuid, to `store`, followed
    /// by as many of the row's first columns as the store has room for.
    void add(pg::RowStore& store, const pg::RowView& row, std::size_t first_value);

private:
    pg::Memory scratch_;
    std::vector<tables::ValueImage> images_;
    std::uint64_t seed_ = 0;
    std::string bytes_;
};

} // namespace peersync::receive
