#include "send/download/download.hpp"

#include "send/gate/approval.hpp"
#include "send/gate/quota_reservation.hpp"
#include "send/offer/locked_tables.hpp"
#include "tables/scan/table_export.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

constexpr int max_snapshots = 8;

Error tables_changed() {
    return Error{Reason::schema_changed, "the tables changed while the sender was preparing to read them"}
        .with_hint("Pull again.");
}

Error rules_changed(const store::Connection& connection) {
    return Error{Reason::policy_changed, "the table rules of connection \"{}\" changed during the transfer",
                 connection.name}
        .with_hint("Pull again.");
}

void follow_references(LockedTables& reading) {
    if (std::optional<Error> gap = reading.follow_references()) {
        throw std::move(*gap);
    }
}

class Download {
public:
    Download(Gate& gate, wire::RowsRequest request, RowSink& sink, bool is_approved)
        : gate_{gate}, request_{std::move(request)}, sink_{sink}, is_approved_{is_approved} {}

    [[nodiscard]] bool is_approved() const { return is_approved_; }

    void run() {
        const bool was_approved = is_approved_;
        store::PullEntry entry = prepare();
        const bool is_page =
            std::ranges::all_of(request_.tables, [](const auto& table) { return table.page.has_value(); });
        QuotaReservation reservation{gate_, std::move(entry), is_approved_ && !was_approved,
                                     count_if_limited(), is_page};
        try {
            report_unnoticed(gate_, trial_);
            send_from_one_snapshot(reservation);
            reservation.settle(std::nullopt);
        } catch (...) {
            settle_failure(reservation, current_error());
            throw;
        }
    }

    void run_step(const JobStep& step) {
        held_ = &step.snapshot;
        store::PullEntry entry = entry_for(gate_, request_);
        entry.uuid = step.download.pull_uuid;
        std::optional<std::int64_t> records;
        if (gate_.connection().policy.records.limit) {
            read_held_snapshot(gate_, request_, step,
                               [&](const LockedTables& reading) { records = records_to_reserve(reading); });
        }
        QuotaReservation reservation{gate_, std::move(entry), step.download, records};
        try {
            read_held_snapshot(gate_, request_, step,
                               [&](const LockedTables& reading) { send_tables(reading, reservation); });
            reservation.settle(std::nullopt);
        } catch (...) {
            settle_failure(reservation, current_error());
            throw;
        }
    }

private:
    store::PullEntry prepare() {
        trial_ = try_out(gate_, request_);
        store::PullEntry entry = entry_for(gate_, request_);
        if (trial_.needs_approval && !is_approved_) {
            entry.uuid = obtain_approval(gate_, request_);
            is_approved_ = true;
        }
        return entry;
    }

    [[nodiscard]] std::optional<std::int64_t> count_if_limited() const {
        if (!gate_.connection().policy.records.limit) {
            return std::nullopt;
        }
        return in_export_snapshot(gate_.connection(), [&] {
            LockedTables reading{gate_.connection(), request_};
            follow_references(reading);
            return records_to_reserve(reading);
        });
    }

    /// Of a table that is compared, any number of rows may leave: it gets what room there is.
    [[nodiscard]] std::int64_t records_to_reserve(const LockedTables& reading) const {
        const std::int64_t certain = reading.count(LockedTables::Sent::whole);
        const std::int64_t room = gate_.connection().policy.records.remaining().value_or(0);
        return std::max(certain, std::min(certain + reading.count(LockedTables::Sent::compared), room));
    }

    /// A reservation has to be committed, so it cannot be made from inside the snapshot that it is for. If
    /// the tables have grown past it, this reserves more, with room for further growth, and takes a new
    /// snapshot.
    void send_from_one_snapshot(QuotaReservation& reservation) {
        for (int attempt = 0; attempt < max_snapshots; ++attempt) {
            std::int64_t records = 0;
            const bool sent = in_export_snapshot(gate_.connection(), [&] {
                LockedTables reading{gate_.connection(), request_};
                if (!reading.is_in_snapshot()) {
                    return false;
                }
                follow_references(reading);
                records =
                    gate_.connection().policy.records.limit ? reading.count(LockedTables::Sent::whole) : 0;
                const bool can_send = reservation.covers(records);
                if (can_send) {
                    send_tables(reading, reservation);
                }
                return can_send;
            });
            if (sent) {
                return;
            }
            if (!reservation.covers(records)) {
                reservation.extend(records, (records / 100 + 100) << (2 * attempt));
            }
        }
        throw tables_changed();
    }

    void send_tables(const LockedTables& reading, QuotaReservation& reservation) {
        require_approved(reading);
        if (request_.attachments) {
            send_attachments(reading, *request_.attachments, is_approved_, *sink_.attachments(),
                             [&] { recheck(reading); });
        }
        const auto check_planned = [&](const RequestedTable& table) {
            if (!reading.has_known_partitions(table)) {
                throw tables_changed();
            }
        };
        Comparisons comparisons{{reading, request_, gate_.connection().id, sink_.counterpart(),
                                 [&] { recheck(reading); }, check_planned}};
        for (std::size_t i = 0; i < reading.tables().size(); ++i) {
            const RequestedTable& table = reading.tables()[i];
            comparisons.approach(i);
            tables::TableExport rows{table.source, table.request, request_.encoding};
            rows.start();
            check_planned(table);
            sink_.start_table(request_.tables[i]);
            if (table.request.comparison) {
                reservation.require_cover(comparisons.narrow(i, rows));
            }
            store::Progress::turn_to(i, store::Phase::sending);
            send_rows(i, rows, reading, reservation);
            if (i + 1 == reading.tables().size()) {
                require_whole_tables(reading, held_);
            }
            if (rows.stopped_at()) {
                sink_.stop_short(*rows.stopped_at());
            }
            sink_.end_table();
            reservation.count_bytes(i, new_bytes());
        }
    }

    void send_rows(std::size_t index, tables::TableExport& rows, const LockedTables& reading,
                   QuotaReservation& reservation) {
        const RequestedTable& table = reading.tables()[index];
        for (int batches = 0;; ++batches) {
            const std::int64_t count = rows.read(batch_, gate_.connection().batch_rows);
            // The check comes after the read, which may have taken long. That a table is empty is news too.
            if (count > 0 || batches == 0) {
                recheck(reading);
            }
            if (count == 0) {
                return;
            }
            if (index == 0 && batches == 0) {
                require_whole_tables(reading, held_);
            }
            // Asking the planner would be a good part of the cost of a small table.
            if (batches == 1 && !table.request.comparison) {
                store::Progress::expect(index, tables::estimate_rows(table.source, table.request.filter));
            }
            reservation.count_rows(index, count);
            sink_.write_rows(batch_, count);
            reservation.count_bytes(index, new_bytes());
        }
    }

    void recheck(const LockedTables& reading) {
        const pg::Memory memory;
        const pg::UsingMemory scope{memory};
        if (held_ != nullptr) {
            held_->renew();
        }
        if (gate_.recheck()) {
            const LockedTables by_new_rules{gate_.connection(), request_};
            require_approved(by_new_rules);
            if (!by_new_rules.same_as(reading)) {
                throw rules_changed(gate_.connection());
            }
        }
    }

    void require_approved(const LockedTables& reading) const {
        if (reading.needs_approval() && !is_approved_) {
            throw rules_changed(gate_.connection());
        }
    }

    std::int64_t new_bytes() {
        const std::int64_t total = sink_.bytes_written();
        return total - std::exchange(bytes_counted_, total);
    }

    static void settle_failure(QuotaReservation& reservation, const Error& failure) {
        try {
            reservation.settle(failure);
        } catch (const Error& error) {
            // A peer that hangs up causes one cancel, which may come this late.
            if (!error.is_cancel()) {
                throw;
            }
            reservation.settle(failure);
        }
    }

    Gate& gate_;
    wire::RowsRequest request_;
    RowSink& sink_;
    bool is_approved_;
    const HeldSnapshot* held_ = nullptr;
    Trial trial_;
    std::string batch_;
    std::int64_t bytes_counted_ = 0;
};

} // namespace

Trial try_out(const Gate& gate, const wire::RowsRequest& request) {
    return in_export_snapshot(gate.connection(), [&] {
        const LockedTables reading{gate.connection(), request};
        for (const RequestedTable& table : reading.tables()) {
            tables::TableExport{table.source, table.request, request.encoding}.try_start();
        }
        return Trial{.needs_approval = reading.needs_approval(), .unnoticed = reading.unnoticed_columns()};
    });
}

void report_unnoticed(const Gate& gate, const Trial& trial) {
    if (!trial.unnoticed.empty()) {
        in_own_tables_transaction([&] { store::report_unreviewed(gate.connection(), trial.unnoticed); });
    }
}

bool download(Gate& gate, wire::RowsRequest request, RowSink& sink, bool is_approved) {
    if (request.tables.empty()) {
        throw Error{Reason::invalid_argument, "the request names no table"};
    }
    Download download{gate, std::move(request), sink, is_approved};
    download.run();
    return download.is_approved();
}

void require_whole_tables(const LockedTables& reading, const HeldSnapshot* held) {
    if (reading.has_read_only_whole_tables()) {
        return;
    }
    if (held != nullptr) {
        held->drop();
        throw snapshot_lost();
    }
    throw Error{Reason::schema_changed, "a table that the sender's rules read was rewritten during the pull"}
        .with_hint("Pull again.");
}

void download_step(Gate& gate, wire::RowsRequest request, RowSink& sink, const JobStep& step) {
    Download{gate, std::move(request), sink, step.download.is_approved}.run_step(step);
}

void read_held_snapshot(const Gate& gate, const wire::RowsRequest& request, const JobStep& step,
                        const std::function<void(const LockedTables&)>& read) {
    const auto sources_of = [](const LockedTables& reading) {
        std::vector<tables::Source> sources(reading.tables().size());
        std::ranges::transform(reading.tables(), sources.begin(), &RequestedTable::source);
        return sources;
    };
    // What may leave is decided by the catalog and the rules of now, which the old snapshot does not see.
    bool is_allowed = false;
    const std::vector<tables::Source> allowed = in_export_snapshot(gate.connection(), [&] {
        const LockedTables reading{gate.connection(), request};
        is_allowed = step.download.is_approved || !reading.needs_approval();
        return sources_of(reading);
    });
    bool is_readable = false;
    try {
        in_export_snapshot(
            gate.connection(),
            [&] {
                const LockedTables reading{gate.connection(), request};
                is_readable = is_allowed && sources_of(reading) == allowed && reading.is_in_snapshot();
                if (is_readable) {
                    read(reading);
                }
            },
            step.snapshot.exported().c_str());
    } catch (const Error& error) {
        // The tables have just passed in a new snapshot, so any other fault before the read is the old one's.
        if (is_readable || error.is_cancel() || error.sqlstate == sqlstate_of(Reason::lock_timeout)) {
            throw;
        }
    }
    if (!is_readable) {
        step.snapshot.drop();
        throw snapshot_lost();
    }
    step.snapshot.renew();
}

} // namespace peersync::send
