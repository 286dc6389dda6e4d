#include "send/gate/quota_reservation.hpp"

#include "pg/server/shared_state.hpp"
#include "store/history/approvals.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/usage.hpp"

namespace peersync::send {
namespace {

constexpr std::chrono::hours preview_period{1};

store::TransferStatus status_after(const std::optional<Error>& failure) {
    if (!failure) {
        return store::TransferStatus::completed;
    }
    const bool was_called_off = failure->is_cancel() || failure->reason == Reason::connection_lost;
    return was_called_off ? store::TransferStatus::cancelled : store::TransferStatus::failed;
}

} // namespace

void require_room(const store::Connection& connection, std::int64_t records) {
    if (std::optional<Error> refusal = check_records(connection.policy, records)) {
        throw std::move(*refusal);
    }
}

void enter_in_history(const store::PullEntry& entry, bool is_approved) {
    if (!is_approved) {
        store::record_pull(entry.to_json());
    } else if (!store::use_approval(entry)) {
        throw Error{Reason::approval_required, "the approval has just been used or withdrawn"}.with_hint(
            "Pull again, which makes a new request.");
    }
    pg::request_maintenance_at_commit(pg::Urgency::none);
}

QuotaReservation::QuotaReservation(Gate& gate, store::PullEntry entry, bool is_approved,
                                   std::optional<std::int64_t> records, bool is_page)
    : gate_{gate}, entry_{std::move(entry)}, lock_{entry_.uuid} {
    in_own_tables_transaction([&] {
        gate_.recheck_in_turn(false);
        require_room(gate_.connection(), records.value_or(0));
        spend_download(is_page);
        store::charge(entry_.connection_id, downloads_spent_, records.value_or(0));
        enter_in_history(entry_, is_approved);
    });
    reserved_ = records;
}

QuotaReservation::QuotaReservation(Gate& gate, store::PullEntry step, const store::JobDownload& download,
                                   std::optional<std::int64_t> records)
    : gate_{gate}, entry_{std::move(step)}, lock_{entry_.uuid}, is_step_{true}, reserved_{records} {
    if (records) {
        in_own_tables_transaction([&] {
            gate_.recheck_in_turn(true);
            prepaid_ = store::use_prepaid_records(download, *records);
            require_room(gate_.connection(), *records - prepaid_);
            store::charge(entry_.connection_id, 0, *records - prepaid_);
        });
    }
}

void QuotaReservation::spend_download(bool is_page) {
    const store::Connection& connection = gate_.connection();
    const bool is_preview = is_page && (entry_.purpose == wire::Purpose::preview ||
                                        gate_.charge() == DownloadCharge::by_the_hour);
    if (gate_.charge() == DownloadCharge::made ||
        (is_preview && connection.previews_paid_until > entry_.began)) {
        return;
    }
    if (entry_.purpose != wire::Purpose::pull && !connection.policy.downloads.has_room_for(2)) {
        throw Error{Reason::download_limit_reached,
                    "connection \"{}\" has one download left, which is kept for a pull", connection.name}
            .with_detail("A dry run or a preview would use it up.")
            .with_hint("Pull without dry_run, or have the sender's admin raise max_downloads.");
    }
    if (is_preview) {
        store::pay_previews_until(connection, entry_.began + preview_period);
    }
    downloads_spent_ = 1;
}

void QuotaReservation::extend(std::int64_t records, std::int64_t spare) {
    const std::int64_t held = reserved_.value_or(0);
    reserved_ = held + in_own_tables_transaction([&] {
                    gate_.recheck_in_turn(true);
                    const policy::Quota& quota = gate_.connection().policy.records;
                    did_not_fit_ = !quota.has_room_for(records - held);
                    require_room(gate_.connection(), records - held);
                    const std::int64_t wanted = records - held + spare;
                    const std::int64_t more = std::min(wanted, quota.remaining().value_or(wanted));
                    store::charge(entry_.connection_id, 0, more);
                    return more;
                });
}

void QuotaReservation::require_cover(std::int64_t rows) const {
    // The admin may have set or lowered the limit since, and a view may give more rows than it counted.
    const policy::Quota& quota = gate_.connection().policy.records;
    if (quota.limit && (!covers(sent_ + rows) || quota.used > *quota.limit)) {
        throw Error{Reason::record_limit_reached,
                    "the record limit of connection \"{}\" stopped the transfer", gate_.connection().name}
            .with_hint("Pull again, or have the sender's admin raise max_records_total.");
    }
}

void QuotaReservation::count_rows(std::size_t table, std::int64_t rows) {
    require_cover(rows);
    sent_ += rows;
    entry_.transfers.at(table).records += rows;
    store::Progress::reach(entry_.transfers.at(table).records);
}

void QuotaReservation::settle(const std::optional<Error>& failure) {
    entry_.status = status_after(failure);
    entry_.error = failure;
    if (entry_.status == store::TransferStatus::cancelled) {
        entry_.error = Error{Reason::cancelled, "the receiver hung up, or the transfer was cancelled here"};
    }
    in_own_tables_transaction([&] {
        store::charge(entry_.connection_id, did_not_fit_ ? -downloads_spent_ : 0,
                      std::max(sent_, prepaid_) - reserved_.value_or(0));
        is_step_ ? store::add_step_to_pull(entry_) : store::settle_pull(entry_);
        if (const std::optional<store::Connection> connection =
                store::latest_connection(entry_.connection_id)) {
            store::expire_if_due(*connection, store::Actor::system);
        }
    });
}

} // namespace peersync::send
