// This unit records pulls and their transfers, on the sender and on the receiver. A receiver's pull shows as
// completed only if its rows have committed; control/install/30_history_tables.sql explains how.
#pragma once

#include "store/site/connections.hpp"
#include "wire/stream/stream_messages.hpp"

namespace peersync::store {

enum class Flow { send, receive };

constexpr auto keywords(Flow /*unused*/) {
    return std::array{"send", "receive"};
}

enum class TransferStatus {
    pending,
    pending_approval,
    approved,
    denied,
    in_progress,
    completed,
    failed,
    cancelled,
    expired
};

constexpr auto keywords(TransferStatus /*unused*/) {
    return std::array{"pending",   "pending_approval", "approved",  "denied", "in_progress",
                      "completed", "failed",           "cancelled", "expired"};
}

/// Whether a receiver writes a table below SQL or through ordinary statements.
enum class WritePath { direct, sql };

constexpr auto keywords(WritePath /*unused*/) {
    return std::array{"direct", "sql"};
}

/// What a receiver did with a table's rows.
struct RowCounts {
    std::int64_t created = 0;
    std::int64_t updated = 0;
    std::int64_t skipped = 0;
    std::int64_t deleted = 0;
    std::int64_t failed = 0;
    /// Users' triggers were left out.
    bool triggers_skipped = false;
};

/// One table of a pull.
struct Transfer {
    explicit Transfer(std::string table);

    std::string uuid;
    std::string table_name;
    std::optional<std::string> filter;
    /// The columns that a sender was asked for.
    std::optional<std::vector<std::string>> columns;
    std::optional<std::int64_t> records_requested;
    std::int64_t records = 0;
    std::int64_t bytes = 0;
    std::optional<RowCounts> counts;
    /// Only a receiver sets it. A pull that fails keeps the path that it gave to PullHistory::begin().
    std::optional<WritePath> write_path;
};

struct PullEntry {
    explicit PullEntry(const Connection& connection);

    /// Returns the argument of record_pull(), which can be sent to a worker as an autonomous write.
    [[nodiscard]] wire::Json to_json() const;

    std::string uuid;
    std::int64_t connection_id;
    std::string connection_name;
    Flow flow;
    pg::Timestamp began = pg::now();
    TransferStatus status = TransferStatus::in_progress;
    bool provisional = true;
    wire::Purpose purpose = wire::Purpose::pull;
    std::optional<policy::Strategy> strategy;
    std::optional<std::string> requester_address;
    std::optional<std::string> initiated_by;
    std::optional<std::string> label;
    std::optional<Error> error;
    std::vector<Transfer> transfers;
    /// What a receiver could not copy, each with the cause.
    std::vector<std::string> left_out;

    /// Only a request for approval has a fingerprint and filters.
    std::optional<std::string> fingerprint;
    wire::Json filters;
};

/// Adds a pull. A provisional entry replaces any provisional entry with the same uuid.
void record_pull(const wire::Json& entry);

/// Writes the outcome into a provisional pull that was recorded before, which makes it final.
void settle_pull(const PullEntry& entry);

bool has_running_pull(const Connection& connection);

} // namespace peersync::store
