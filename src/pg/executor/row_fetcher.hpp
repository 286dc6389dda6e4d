// A partition may have its columns in another order than its parent. Outside this folder, rows always have
// the layout of the table that the user named.
#pragma once

#include "pg/catalog/relation.hpp"
#include "pg/sql/row_store.hpp"

#include <map>
#include <memory>

namespace peersync::pg {

struct RowAddress {
    /// The table itself, or the partition that holds the row.
    Oid part = InvalidOid;
    ItemPointerData tid{};

    /// From a `tableoid` and the `ctid` in the next column.
    static RowAddress in(const RowView& row, std::size_t column);
    /// The reverse. The row then points into this object.
    void put(const RowView& row, std::size_t column) const;
};

class PartitionLayout {
public:
    PartitionLayout(TupleDesc table, TupleDesc part);

    /// The part's row with the table's layout, in the current memory context.
    [[nodiscard]] RowView read(TupleTableSlot* slot) const;
    void write(const RowView& row, TupleTableSlot* slot) const;

private:
    /// For each of the table's columns its position in the part; -1 for a dropped one.
    std::vector<int> positions_;
};

class ForeignRows;

/// Reads the newest versions of rows whose addresses are known.
class RowFetcher : NonCopyable {
public:
    explicit RowFetcher(Oid table);
    ~RowFetcher();

    /// Rows of foreign parts can be fetched only if they are announced, and in that order. `addresses` has a
    /// `tableoid` in `column`, and a `ctid` in the next.
    void announce(const RowStore& addresses, std::size_t column);

    /// Follows `address` if the row has been updated since. What the row points to lasts until the next call.
    std::optional<RowView> fetch(RowAddress& address);

private:
    struct Part;

    OpenRelation table_;
    Memory memory_;
    std::map<Oid, std::unique_ptr<Part>> parts_;
    TupleTableSlot* last_ = nullptr;
    std::vector<Oid> foreign_parts_;
    std::unique_ptr<ForeignRows> foreign_rows_;
};

} // namespace peersync::pg
