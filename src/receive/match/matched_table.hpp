// This unit holds the result of matching for one table: which incoming rows are already here, and which rows
// here the sender lacks.
//
// It lasts for one attempt at writing. The next attempt starts again from the rows as they were sent.
#pragma once

#include "receive/match/local_rows.hpp"
#include "receive/staging/received_rows.hpp"

#include <set>

namespace peersync::receive {

class MatchedTable : pg::NonCopyable {
public:
    /// The pairs and the surplus start empty.
    explicit MatchedTable(ReceivedRows& received);

    [[nodiscard]] const Target& target() const { return received_.target(); }
    [[nodiscard]] ReceivedRows& received() const { return received_; }
    /// Returns the incoming rows, with the keys that they are to have here.
    [[nodiscard]] pg::RowStore& rows() const { return rekeyed_ ? *rekeyed_ : received_.store(); }
    [[nodiscard]] const std::set<std::size_t>& rekeyed_columns() const { return rekeyed_columns_; }

    /// Returns an ordinal and a locator for each incoming row that is here, in the order of the ordinals.
    /// Where whole rows match, no row is ever updated, so there is no locator.
    [[nodiscard]] pg::RowStore& pairs() { return pairs_; }
    /// Returns the locator of each row that mirror deletes.
    [[nodiscard]] pg::RowStore& surplus() { return surplus_; }

    [[nodiscard]] bool may_update_rows() const;
    [[nodiscard]] bool may_insert_rows() const;

    /// Sets columns of rows(). `changes` has an ordinal and then the values, in the order of the ordinals.
    void rekey(const Positions& positions, pg::RowStore& changes);

    /// Keeps the partitions that matching has read from being rewritten while their addresses are in use.
    void hold_partitions();

private:
    ReceivedRows& received_;
    std::unique_ptr<pg::RowStore> rekeyed_;
    std::set<std::size_t> rekeyed_columns_;
    pg::RowStore pairs_;
    pg::RowStore surplus_;
    HeldOpen partitions_;
};

/// Reads the incoming rows that are not rejected, each with its match.
class MatchedRows {
public:
    explicit MatchedRows(MatchedTable& table);

    bool next();

    /// The row and the locator stay valid until the next call of next().
    [[nodiscard]] IncomingRow row() const { return IncomingRow{row_}; }
    [[nodiscard]] bool is_here() const { return pair_ && DatumGetInt64(pair_->values[0]) == row().ordinal(); }
    [[nodiscard]] pg::RowView locator() const { return {pair_->values + 1, pair_->nulls + 1}; }

private:
    MatchedTable& table_;
    pg::RowView row_;
    std::optional<pg::RowView> pair_;
};

/// Returns whether a record lacks part of the key, which a default will then supply.
bool lacks_key(const TablePlan& plan, const IncomingRow& row);

/// What writing one table has come to.
struct WrittenTable {
    /// The numbers of skipped and failed rows are not filled in.
    store::RowCounts counts = {};
    std::set<std::size_t> rekeyed_columns = {};
};

} // namespace peersync::receive
