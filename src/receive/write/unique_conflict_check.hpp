#pragma once

#include "pg/executor/partition_writer.hpp"
#include "receive/staging/table_import.hpp"

namespace peersync::receive {

/// Finds, without writing, the rows that a unique index or an exclusion constraint would refuse. It misses
/// only two incoming rows that exclude each other.
class UniqueConflictCheck : pg::NonCopyable {
public:
    explicit UniqueConflictCheck(TableImport& table);

    /// The row that is at `tid` no longer needs its entry.
    void release(const pg::ExclusiveIndex& index, ItemPointerData tid);
    /// A new row, or the new version of the row at `own_tid`, needs one.
    void claim(const pg::ExclusiveIndex& index, std::int64_t ordinal, TupleTableSlot* row,
               std::optional<ItemPointerData> own_tid);

    void reject_collisions();

private:
    struct Ledger {
        explicit Ledger(const pg::ExclusiveIndex& index);

        /// An ordinal and the entry's values.
        pg::RowStore claims;
        /// An ordinal and the tid of a row that is in its way.
        pg::RowStore obstacles;
        pg::RowStore released;
    };

    TableImport& table_;
    std::map<Oid, Ledger> ledgers_;
};

} // namespace peersync::receive
