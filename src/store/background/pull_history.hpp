#pragma once

#include "store/background/autonomous_write.hpp"
#include "store/history/history.hpp"

namespace peersync::store {

/// The receiver's account of one pull. Make it outside the subtransaction that does the pull's work.
///
/// The start and a failure go through the clerk, to outlive a rollback. Success is written by the pull's own
/// transaction, so it shows only if the rows commit.
class PullHistory {
public:
    /// `tables` are as typed. They stand for the pull until begin() knows better.
    PullHistory(AutonomousWriter& autonomous_writer, const Connection& connection, policy::Strategy strategy,
                wire::Purpose purpose, std::string tables);

    [[nodiscard]] const PullEntry& entry() const { return entry_; }

    /// One transfer for each table, with its filter if it has one.
    void begin(std::vector<Transfer> transfers);

    /// The same transfers, with their counts and bytes. `records` is worked out from the counts.
    void complete(std::vector<Transfer> transfers);

    /// Call it after the pull's subtransaction has rolled back. It never throws.
    void fail(const Error& error) noexcept;

    /// Takes the pull out of the history, in the current transaction. It is for one that only learnt that it
    /// has to wait.
    void forget() const;

private:
    void write_autonomously(std::chrono::milliseconds timeout);

    AutonomousWriter& autonomous_writer_;
    PullEntry entry_;
};

} // namespace peersync::store
