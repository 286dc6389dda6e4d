// This unit reads one table's rows from the feed, and keeps them until they have been written.
//
// The rows stay as they were sent. All that later stages add is which of them are rejected.
#pragma once

#include "pg/sql/cursor.hpp"
#include "receive/peer/peer.hpp"
#include "receive/plan/target.hpp"
#include "receive/staging/batch_decoder.hpp"

namespace peersync::receive {

class ReceivedRows : pg::NonCopyable {
public:
    using Consume = std::function<void(const std::vector<IncomingRow>&)>;

    explicit ReceivedRows(const Target& target);

    /// Reads all rows of the table that the feed is at, and hands each batch on without keeping it.
    void stream(RowFeed& feed, const std::string& encoding, const Consume& consume);
    /// Reads all rows into a store.
    void keep(RowFeed& feed, const std::string& encoding);
    /// Frees the store's temporary file, once the rows have been written for good.
    void discard() { store_.reset(); }

    [[nodiscard]] const Target& target() const { return target_; }
    [[nodiscard]] std::int64_t count() const { return count_; }
    [[nodiscard]] bool are_kept() const { return store_ != nullptr; }
    /// The rows must be kept.
    [[nodiscard]] pg::RowStore& store() const { return *store_; }

    [[nodiscard]] RowRejector& rejections() { return rejections_; }
    [[nodiscard]] const RowRejector& rejections() const { return rejections_; }
    /// Rejects a row that is kept.
    void reject(std::int64_t ordinal, Error error);
    /// Rejects the rows whose ordinals a query returns in its first column.
    void reject_all(pg::Cursor& ordinals, const std::function<Error(const pg::RowView&)>& error_for);

private:
    const Target& target_;
    RowRejector rejections_;
    std::int64_t count_ = 0;
    std::unique_ptr<pg::RowStore> store_;
};

} // namespace peersync::receive
