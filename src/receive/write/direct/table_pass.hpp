// This unit writes one table directly: deletes, then updates, then inserts, so that each frees the unique
// values that the next may need. At no step do two rows hold the same one, so a logical subscriber can
// follow.
#pragma once

#include "receive/match/matched_table.hpp"
#include "receive/write/direct/batch_writer.hpp"

namespace peersync::receive {

struct PassMode {
    /// The pass checks and counts, but writes nothing.
    bool is_check_only = false;
    /// The pass finds each bad row, at the price of a subtransaction for each batch. The counts and the noted
    /// references of a pass that found one are of no use.
    bool isolates_bad_rows = false;
};

class TablePass : pg::NonCopyable {
public:
    TablePass(ReceivedRows& rows, PassMode mode, TableNotes notes);

    void apply(MatchedTable& table);
    /// Inserts rows as they arrive, into a table that is empty and so has nothing to match.
    void load(RowFeed& feed, const std::string& encoding);

    store::RowCounts finish();

private:
    using Write = std::function<void(BatchWriter&, std::span<RowChange>)>;

    void delete_surplus(pg::RowStore& surplus);
    void update_matched(MatchedTable& table);
    void write_displaced(pg::RowStore& displaced);
    void find_bad_rows_among(pg::RowStore& displaced);
    void insert_unmatched(MatchedTable& table, bool those_without_key);
    void write_inserts();
    [[nodiscard]] bool can_put_off_indexes() const;
    void put_off_indexes();
    void build_indexes() const;
    std::optional<pg::FetchedRow> fetch(const pg::RowView& locator);
    std::optional<pg::FetchedRow> fetch_match(const MatchedRows& rows);
    [[nodiscard]] bool batch_is_full() const;
    void write_batch(pg::Command command, const Write& write, const std::function<void()>& once_written = {});
    void blame_row_at_hand(const Error& error);
    void reject(const RowChange& change, const Error& error);

    ReceivedRows& rows_;
    const Target& target_;
    PassMode mode_;
    pg::ActingAs owner_;
    pg::OpenRelation table_;
    TableState state_;
    pg::RowFetcher fetcher_;
    pg::Memory row_memory_;
    pg::Memory batch_memory_;
    std::vector<RowChange> batch_;
    bool puts_off_indexes_ = false;
    std::int64_t rejected_before_ = rows_.rejections().count();
};

} // namespace peersync::receive
