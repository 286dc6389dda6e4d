// This unit reads rows of heap tables by their addresses.
//
// A partition may have its columns in another order than its parent. Outside this folder, rows always have
// the layout of the table that the user named.
#pragma once

#include "pg/catalog/relation.hpp"
#include "pg/sql/row_store.hpp"

#include <map>
#include <memory>

namespace peersync::pg {

struct RowAddress {
    /// The partition that holds the row, or the table itself if it is not partitioned.
    Oid partition = InvalidOid;
    ItemPointerData tid{};

    /// Reads a `tableoid` from `column`, and a `ctid` from the next one.
    static RowAddress in(const RowView& row, std::size_t column);
    /// Writes the two columns that in() reads. The row then points into this object.
    void put(const RowView& row, std::size_t column) const;
};

/// Converts rows between the layout of a table and that of one of its partitions.
class PartitionLayout {
public:
    PartitionLayout(TupleDesc table, TupleDesc partition);

    /// Returns the partition's row with the table's layout, in the current memory context.
    [[nodiscard]] RowView read(TupleTableSlot* slot) const;
    void write(const RowView& row, TupleTableSlot* slot) const;

private:
    /// For each of the table's columns, its position in the partition; -1 for a dropped column.
    std::vector<int> positions_;
};

struct FetchedRow {
    RowView values;
    /// Where the newest version is.
    RowAddress address;
    /// The row has been updated since its address was taken.
    bool has_moved;
};

class RowFetcher : NonCopyable {
public:
    explicit RowFetcher(Oid table);
    ~RowFetcher();

    /// Returns the newest version of a row, unless it has been deleted. The values last until the next call.
    std::optional<FetchedRow> fetch(RowAddress address);

    /// Returns whether the version that was fetched last was written by this transaction.
    [[nodiscard]] bool last_is_our_own() const;

private:
    struct Partition;

    OpenRelation table_;
    Memory memory_;
    std::map<Oid, std::unique_ptr<Partition>> partitions_;
    TupleTableSlot* last_ = nullptr;
};

} // namespace peersync::pg
