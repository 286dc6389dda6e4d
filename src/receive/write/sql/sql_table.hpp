// This unit gathers what statements need to know about one target: how to find a row again, and what stands
// between a statement and the rows.
#pragma once

#include "receive/staging/received_rows.hpp"

#include <set>

namespace peersync::receive {

struct SqlTable : pg::NonCopyable {
    SqlTable(ReceivedRows& received, const std::vector<tables::Reference>& references);

    /// Returns whether deleting a row and inserting it again leaves what an update would have.
    [[nodiscard]] bool can_reinsert_rows() const;
    /// Returns the sentence that tells a user why the limits of this path apply.
    [[nodiscard]] std::string why_sql() const;

    ReceivedRows& rows;
    const Target& target;
    /// The columns that can be given values, which generated ones cannot.
    std::vector<tables::Column> columns;
    /// The columns that single out a surplus row. If there are none, all its values have to.
    std::vector<tables::Column> key;
    /// An UPDATE sets these even where they stay the same, so that every UPDATE OF trigger fires.
    std::vector<tables::Column> watched_columns;
    /// The columns that decide which partition a row is in.
    std::set<AttrNumber> partition_key;
    bool has_rules;
    bool has_foreign_partitions;
    /// A foreign key refers to the table.
    bool is_referenced;
};

} // namespace peersync::receive
