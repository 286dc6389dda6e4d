// This unit shows the rows that differ, in place of writing them. It compares and matches as a pull does, so
// it finds what a mirror would change, at the same cost.
#pragma once

#include "receive/importer.hpp"

namespace peersync::receive {

enum class Discrepancy { only_here, only_there, changed };

constexpr auto keywords(Discrepancy /*unused*/) {
    return std::array{"only_here", "only_there", "changed"};
}

/// The key and the rows are JSON objects. A table without a key has none.
struct DifferingRow {
    std::string table;
    Discrepancy discrepancy;
    std::optional<std::string> key = {};
    std::optional<std::vector<std::string>> columns = {};
    std::optional<std::string> here = {};
    std::optional<std::string> there = {};
};

/// Returns a step for pull() that shows up to `row_limit` rows of each table.
ImportStep showing_differences(std::optional<std::int64_t> row_limit,
                               std::function<void(const DifferingRow&)> show);

} // namespace peersync::receive
