// A QuotaReservation is a download that has been charged and entered in the history.
//
// Under a record limit its rows are charged in advance and the unused rest is refunded. Downloads that run at
// once can therefore never pass the limit together, and a crash can only leave too much charged.
#pragma once

#include "send/gate/gate.hpp"
#include "store/history/job_downloads.hpp"
#include "store/history/progress.hpp"
#include "store/history/pull_lock.hpp"

namespace peersync::send {

/// Throws if so many more records would pass the connection's limit.
void require_room(const store::Connection& connection, std::int64_t records);

/// Enters a download as in progress. With `is_approved`, the entry has the uuid of an approved request, which
/// is used up.
void enter_in_history(const store::PullEntry& entry, bool is_approved);

class QuotaReservation : pg::NonCopyable {
public:
    /// Spends a download and reserves `records`, or throws and spends nothing. With `is_approved`, the entry
    /// has the uuid of an approved request, which is used up.
    QuotaReservation(Gate& gate, store::PullEntry entry, bool is_approved,
                     std::optional<std::int64_t> records, bool is_page);
    /// Reserves the records of one step of a download that is in the history under the same uuid.
    QuotaReservation(Gate& gate, store::PullEntry step, const store::JobDownload& download,
                     std::optional<std::int64_t> records);

    [[nodiscard]] bool covers(std::int64_t records) const { return records <= reserved_.value_or(0); }

    /// Raises the reservation to `records`, and by as much of `spare` as the limit allows. If the limit has
    /// no room it throws, and settle() gives the download back.
    void extend(std::int64_t records, std::int64_t spare);

    /// Throws if this many more rows would pass the record limit.
    void require_cover(std::int64_t rows) const;

    /// Counts rows that are about to leave. Throws if they would pass the record limit.
    void count_rows(std::size_t table, std::int64_t rows);
    void count_bytes(std::size_t table, std::int64_t bytes) { entry_.transfers.at(table).bytes += bytes; }

    /// Writes the outcome and gives back what was not used.
    void settle(const std::optional<Error>& failure);

private:
    void spend_download(bool is_page);

    Gate& gate_;
    store::PullEntry entry_;
    store::PullLock lock_;
    store::Progress progress_{entry_};
    std::int64_t downloads_spent_ = 0;
    bool did_not_fit_ = false;
    bool is_step_ = false;
    /// So many of the reserved records were charged earlier, and are not given back.
    std::int64_t prepaid_ = 0;
    std::optional<std::int64_t> reserved_;
    std::int64_t sent_ = 0;
};

} // namespace peersync::send
