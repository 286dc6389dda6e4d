// A table or a partition whose rows are on another server, behind postgres_fdw.
//
// That wrapper shows each row's ctid and keeps one remote snapshot for the whole local transaction, so rows
// have addresses like local ones. There is no storage to go to, though: they are read and written with SQL.
#pragma once

#include "pg/executor/row_fetcher.hpp"
#include "pg/sql/cursor.hpp"

namespace peersync::pg {

bool is_foreign(Oid table);
bool is_behind_postgres_fdw(Oid foreign_table);

/// Throws `unsupported_target` if a foreign one among `parts` has two rows with the same ctid, as it may if
/// the remote table is itself partitioned.
void require_distinct_addresses(const std::vector<Oid>& parts);

/// The rows at the foreign ones among some addresses, got with one query instead of one for each.
class ForeignRows : NonCopyable {
public:
    /// `addresses` has a `tableoid` in `column`, and a `ctid` in the next.
    ForeignRows(const OpenRelation& table, const std::vector<Oid>& foreign_parts, const RowStore& addresses,
                std::size_t column);

    /// Ask in the order of the addresses; some may be left out. The row lasts until the next call.
    std::optional<RowView> fetch(RowAddress address);

private:
    RowStore rows_;
};

/// The slots have the layout of `part`.
void insert_foreign(const OpenRelation& part, std::span<TupleTableSlot*> rows);
void update_foreign(const OpenRelation& part, ItemPointerData tid, TupleTableSlot* before,
                    TupleTableSlot* after);
void delete_foreign(const OpenRelation& part, ItemPointerData tid);

} // namespace peersync::pg
