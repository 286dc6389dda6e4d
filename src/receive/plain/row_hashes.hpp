// This unit writes the SQL with which a table's rows are digested, grouped and summed, here and on a plain
// server alike. It uses only PostgreSQL's own functions, and gives values that are equal yet differ, as 1.0
// and 1.00 do, different digests.
#pragma once

#include "receive/plain/server_query.hpp"

namespace peersync::receive {

struct GroupSum {
    std::uint32_t group;
    std::uint32_t rows;
    std::uint64_t sum;

    auto operator<=>(const GroupSum&) const = default;
};

using GroupSums = std::vector<GroupSum>;
using Groups = std::vector<std::uint32_t>;

/// Returns a random seed for each requested column.
std::vector<std::int32_t> new_seeds(const ServerQuery& query);

/// One side's SQL. Wherever a function takes a `count` of groups, that is a power of two up to 2^31.
class RowHashes {
public:
    /// `values` are that side's SQL for the requested columns. Both sides must have the same seeds.
    RowHashes(const ServerQuery& query, const std::vector<std::string>& values,
              const std::vector<std::int32_t>& seeds, bool shares_encoding);

    /// Returns the select list with a row's group and its digest.
    [[nodiscard]] std::string select_list(std::uint64_t count) const;
    /// Returns the condition that a row is in one of these groups.
    [[nodiscard]] std::string is_among(const Groups& groups, std::uint64_t count) const;

private:
    [[nodiscard]] std::string group_sql(std::uint64_t count) const;

    std::string digest_;
    std::string key_hash_;
};

/// Returns a query that packs into one value the sums over a query with RowHashes::select_list().
std::string sums_sql(const std::string& rows);
/// Unpacks that value, in the order of the groups.
GroupSums sums_in(std::string_view packed);

} // namespace peersync::receive
