// PullHistory is the receiver's record of one pull. The start and a failure are autonomous writes, so that
// they outlive a rollback. Success is written by the pull's own transaction, so it shows only if the rows
// commit.
#pragma once

#include "store/background/autonomous_write.hpp"
#include "store/history/history.hpp"

namespace peersync::store {

/// Construct this outside the subtransaction that does the pull's work.
class PullHistory {
public:
    /// `tables` is what the user typed. The history shows it until begin() gives the real tables.
    PullHistory(AutonomousWriter& autonomous_writer, const Connection& connection, policy::Strategy strategy,
                wire::Purpose purpose, std::string tables, std::optional<std::string> label);

    [[nodiscard]] const PullEntry& entry() const { return entry_; }

    /// Records one transfer for each table, with the table's filter if it has one.
    void begin(std::vector<Transfer> transfers);

    /// Call this before complete() or fail().
    void note_left_out(std::vector<std::string> left_out) { entry_.left_out = std::move(left_out); }

    /// Takes the transfers of begin(), now with their counts and bytes. `records` is worked out from the
    /// counts.
    void complete(std::vector<Transfer> transfers);

    /// Call this after the pull's subtransaction has rolled back.
    void fail(const Error& error) noexcept;

    /// Deletes the pull from the history, in the current transaction. Use this for an attempt that only
    /// learnt that it has to wait.
    void forget() const;

private:
    void write_autonomously(std::chrono::milliseconds timeout);

    AutonomousWriter& autonomous_writer_;
    PullEntry entry_;
};

} // namespace peersync::store
