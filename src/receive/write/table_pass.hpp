#pragma once

#include "receive/write/batch_writer.hpp"

namespace peersync::receive {

struct PassMode {
    /// Checks and counts, but writes nothing.
    bool is_rehearsal = false;
    /// Finds each bad row, at the price of a subtransaction for each batch. The counts and the noted
    /// references of a pass that found one are of no use.
    bool isolates_bad_rows = false;
};

/// Applies one table's rows: deletes, then updates, then inserts, so that each frees the unique values that
/// the next may need. At no step do two rows hold the same one, so a logical subscriber can follow.
class TablePass : pg::NonCopyable {
public:
    TablePass(TableImport& table, PassMode mode, std::vector<ReferenceCheck::Watch> watches,
              HeldTriggers* held_triggers);

    void apply_waiting_rows();
    /// For a table that was empty, where there is nothing to match.
    void insert_at_once(const std::vector<IncomingRow>& rows);

    store::RowCounts finish();

private:
    using Write = std::function<void(BatchWriter&, std::span<RowChange>)>;

    void delete_surplus();
    void update_matched();
    void put_back(pg::RowStore& displaced);
    void insert_unmatched(const std::function<bool(const IncomingRow&)>& is_due);
    void write_inserts();
    void put_off_indexes();

    pg::RowView fetch(pg::RowAddress& address);
    [[nodiscard]] bool batch_is_full() const;
    void write_batch(pg::Command command, const Write& write, const std::function<void()>& once_written = {});
    void reject(const RowChange& change, const Error& error);

    TableImport& table_;
    PassMode mode_;
    pg::ActingAs owner_;
    pg::OpenRelation target_;
    TableState state_;
    pg::RowFetcher fetcher_;
    pg::Memory row_memory_;
    pg::Memory batch_memory_;
    std::vector<RowChange> batch_;
    bool may_put_off_indexes_;
    std::int64_t rejected_before_ = table_.rejections.count();
};

} // namespace peersync::receive
