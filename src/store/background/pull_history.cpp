#include "store/background/pull_history.hpp"

#include "store/history/pull_lock.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

using namespace std::chrono_literals;

// A write that takes longer still runs, so these timeouts only bound how stale the history can be when the
// pull returns.
constexpr std::chrono::milliseconds usual_timeout = 2s;
constexpr std::chrono::milliseconds timeout_after_cancel = 500ms;

} // namespace

PullHistory::PullHistory(AutonomousWriter& autonomous_writer, const Connection& connection,
                         policy::Strategy strategy, wire::Purpose purpose, std::string tables,
                         std::optional<std::string> label)
    : autonomous_writer_{autonomous_writer}, entry_{connection} {
    entry_.strategy = strategy;
    entry_.purpose = purpose;
    entry_.label = std::move(label);
    entry_.initiated_by = name_of(Actor::caller);
    entry_.transfers.emplace_back(std::move(tables));
    lock_pull_for_transaction(entry_.uuid);
    write_autonomously(0ms);
}

void PullHistory::begin(std::vector<Transfer> transfers) {
    entry_.transfers = std::move(transfers);
    write_autonomously(usual_timeout);
}

void PullHistory::complete(std::vector<Transfer> transfers) {
    PullEntry completed = entry_;
    completed.status = TransferStatus::completed;
    completed.transfers = std::move(transfers);
    for (Transfer& transfer : completed.transfers) {
        const RowCounts counts = transfer.counts.value_or(RowCounts{});
        transfer.records = counts.created + counts.updated + counts.skipped + counts.failed;
    }
    if (completed.purpose == wire::Purpose::pull) {
        completed.provisional = false;
        record_pull(completed.to_json());
    } else {
        // Nothing was written that could be rolled back, and the transaction may be read-only.
        entry_ = std::move(completed);
        write_autonomously(usual_timeout);
    }
}

void PullHistory::fail(const Error& error) noexcept {
    try {
        entry_.status = error.is_cancel() ? TransferStatus::cancelled : TransferStatus::failed;
        entry_.error = error;
        write_autonomously(error.is_cancel() ? timeout_after_cancel : usual_timeout);
    } catch (...) { // The pull's own error matters more. Once its lock is gone, it reads as failed anyway.
    }
}

void PullHistory::forget() const {
    owner_query("DELETE FROM peersync.pull WHERE uuid = $1::uuid", entry_.uuid);
}

void PullHistory::write_autonomously(std::chrono::milliseconds timeout) {
    autonomous_writer_.run(wire::Json::object({{"record_pull", entry_.to_json()}}), timeout);
}

} // namespace peersync::store
