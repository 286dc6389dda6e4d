// A table as one reader may see it. Rows, counts and filters all start from here.
#pragma once

#include "pg/cursor.hpp"
#include "wire/condition.hpp"

namespace peersync::tables {

struct Source {
    Oid table = InvalidOid;
    /// Partitions whose rows are left out, with all partitions below them.
    std::vector<Oid> hidden_partitions = {};

    bool operator==(const Source&) const = default;
};

/// `SELECT <select_list>` from the rows of the source that pass the filter. Columns go by their own names.
/// It runs with the current user's rights and row security.
pg::Select select_from(const Source& source, std::string_view select_list,
                       const std::optional<wire::Condition>& filter = std::nullopt);

std::int64_t count_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// The planner's guess, which costs no scan.
std::int64_t estimate_rows(const Source& source, const std::optional<wire::Condition>& filter = std::nullopt);

/// Whether the table may hold rows that the current user does not get from this source.
bool hides_rows(const Source& source);

} // namespace peersync::tables
