#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "pg/sql/cursor.hpp"
#include "receive/plan/rights.hpp"
#include "receive/staging/batch_decoder.hpp"
#include "store/history/history.hpp"

#include <set>

namespace peersync::receive {

/// One table's share of an import: what is known about it, and the rows that wait for it.
struct TableImport : pg::NonCopyable {
    TableImport(TablePlan table_plan, const ImportOptions& import_options);

    [[nodiscard]] bool has_part(Oid part) const;
    /// Rejects a waiting row.
    void reject(std::int64_t ordinal, Error error);
    /// Rejects the rows whose ordinals a query returns in its first column.
    void reject_all(pg::Cursor& ordinals, const std::function<Error(const pg::RowView&)>& error_for);

    /// Sets columns of the waiting rows. `changes` has an ordinal and then the values, in the order of
    /// ordinals.
    void patch(const Positions& positions, pg::RowStore& changes);
    /// Frees their temporary files, once they have been applied for good.
    void drop_waiting_rows();
    [[nodiscard]] pg::RowStore& rows_as_sent() const { return unpatched ? *unpatched : *rows; }

    TablePlan plan;
    const ImportOptions& options;
    Rights rights;
    RowRejector rejections;
    /// How many rows the sender has sent.
    std::int64_t total = 0;
    /// After a comparison: how many rows did not need sending, and how many the sender has in all.
    std::int64_t unchanged = 0;
    std::optional<std::int64_t> promised;
    bool was_empty = false;
    store::RowCounts counts;

    /// Incoming rows, unless they are written as they come.
    std::unique_ptr<pg::RowStore> rows;
    std::unique_ptr<pg::RowStore> unpatched;
    std::set<std::size_t> patched_columns;
    /// An ordinal, `tableoid` and `ctid` for each incoming row that is already here, in the order of
    /// ordinals.
    std::unique_ptr<pg::RowStore> matches;
    /// The `tableoid` and `ctid` of each row that mirror deletes.
    std::unique_ptr<pg::RowStore> surplus;
    /// After a comparison: those of the rows in scope that the sender has no equal of.
    std::unique_ptr<pg::RowStore> differing;
};

/// Reads the waiting rows that are not rejected, each with the address of its match.
class MatchedRows {
public:
    explicit MatchedRows(TableImport& table);

    bool next();
    /// Valid until the next call of next().
    [[nodiscard]] IncomingRow row() const { return IncomingRow{row_}; }
    [[nodiscard]] std::optional<pg::RowAddress> address() const;

private:
    TableImport& table_;
    pg::RowView row_;
    std::optional<pg::RowView> match_;
};

} // namespace peersync::receive
