// HeapRows gives the rows of a query for chosen tuples of one heap, without a scan. Masks and filters are
// left to the query's own SQL, which runs over a copy of those tuples.
//
// It may be used only for a query that has a stamp, while a cursor on that query shows that it is permitted.
#pragma once

#include "pg/executor/heap_pages.hpp"
#include "tables/digests/digest_query.hpp"

namespace peersync::tables {

class HeapRows : pg::NonCopyable {
public:
    using Visitor = std::function<void(const pg::RowView& row, const ItemPointerData& tid)>;

    HeapRows(const DigestQuery& query, const pg::OpenRelation& heap, SnapshotData* snapshot, Visitor visit);

    pg::HeapReader& tuples() { return tuples_; }
    /// Shows the visitor the row of the reader's current tuple, unless the query leaves it out. That may wait
    /// until flush().
    void take();
    void flush();

private:
    const DigestQuery& query_;
    Oid heap_;
    Visitor visit_;
    pg::Memory memory_;
    pg::HeapReader tuples_;
    std::optional<pg::RowStore> stand_in_;
    std::size_t batch_bytes_ = 0;
    pg::RowView copy_;
    std::optional<pg::Cursor> cursor_;
};

} // namespace peersync::tables
