// This unit finds, without writing, the rows that a unique index or an exclusion constraint would refuse. It
// misses only two incoming rows that exclude each other.
#pragma once

#include "pg/executor/partition_writer.hpp"
#include "receive/staging/received_rows.hpp"

namespace peersync::receive {

class UniqueConflictCheck : pg::NonCopyable {
public:
    explicit UniqueConflictCheck(ReceivedRows& rows) : rows_{rows} {}

    /// Notes that the row at `tid` no longer needs its entry.
    void release(const pg::ExclusiveIndex& index, ItemPointerData tid);
    /// Notes that a new row, or the new version of the row at `own_tid`, needs an entry.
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

    Ledger& ledger_of(const pg::ExclusiveIndex& index);

    ReceivedRows& rows_;
    pg::Memory memory_;
    ResourceOwnerData* resources_ = pg::current_resources();
    std::map<Oid, Ledger> ledgers_;
};

} // namespace peersync::receive
