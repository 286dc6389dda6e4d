#include "send/download/job_download.hpp"

#include "pg/server/shared_state.hpp"
#include "send/download/key_cuts.hpp"
#include "send/gate/approval.hpp"
#include "send/gate/quota_reservation.hpp"
#include "send/offer/locked_tables.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/usage.hpp"

#include <algorithm>

namespace peersync::send {
namespace {

std::string record_key(const policy::TableName& name) {
    return wire::table_name_to_json(name).dump();
}

wire::Json record_of(const wire::RowsRequest& request) {
    wire::Json tables = wire::Json::object();
    for (const wire::TableRequest& table : request.tables) {
        std::vector<std::string> columns(table.columns.size());
        std::ranges::transform(table.columns, columns.begin(), &wire::ColumnRequest::name);
        tables.set(record_key(table.name),
                   wire::Json::object({{"columns", columns},
                                       {"filter", table.filter ? table.filter->to_json() : wire::Json{}}}));
    }
    return tables;
}

void require_divisible(const wire::RowsRequest& request) {
    const auto has_page = [](const wire::TableRequest& table) { return table.page.has_value(); };
    if (request.tables.empty() || request.purpose != wire::Purpose::pull ||
        request.follow != wire::Follow::none || std::ranges::any_of(request.tables, has_page)) {
        throw Error{Reason::invalid_argument,
                    "a job in steps takes a pull of tables, without pages or follow"};
    }
}

/// A condition on another column would tell of values that the job has not asked for.
bool is_about(const wire::Condition& range, const std::vector<std::string>& columns) {
    return (range.column.empty() || std::ranges::count(columns, range.column) > 0) &&
           std::ranges::all_of(range.operands,
                               [&](const auto& operand) { return is_about(operand, columns); });
}

/// Gives a table the filter that is on record, narrowed by the range that is asked for.
void confine(wire::TableRequest& table, const wire::Json& record) {
    const auto beyond_the_job = [&] {
        return Error{Reason::schema_changed, "the step asks for more of table \"{}\" than its job did",
                     printable(table.name.name)}
            .with_hint("The job asks anew at its next attempt.");
    };
    if (record.is_null()) {
        throw beyond_the_job();
    }
    const std::vector<std::string> columns = record["columns"].strings();
    const auto is_on_record = [&](const auto& column) {
        return std::ranges::count(columns, column.name) > 0;
    };
    if (!std::ranges::all_of(table.columns, is_on_record)) {
        throw beyond_the_job();
    }
    const wire::Json of_job = record["filter"];
    if (of_job.is_null() && !table.filter) {
        return;
    }
    const wire::Condition range = wire::range_in(table.filter.value_or(wire::Condition{}));
    if (!is_about(range, columns)) {
        throw beyond_the_job();
    }
    table.filter =
        wire::step_filter(of_job.is_null() ? wire::Condition{} : wire::Condition::from_json(of_job), range);
}

void confine(wire::RowsRequest& request, const store::JobDownload& download) {
    require_divisible(request);
    std::vector<std::string> keys(request.tables.size());
    std::ranges::transform(request.tables, keys.begin(),
                           [](const auto& table) { return record_key(table.name); });
    const wire::Json records =
        in_own_tables_transaction([&] { return store::tables_of_download(download, keys); });
    for (wire::TableRequest& table : request.tables) {
        confine(table, records[record_key(table.name)]);
    }
}

/// Returns nothing unless the gate has let the request pass as a part of that download.
std::optional<store::JobDownload> download_of(const Gate& gate, const std::string& job) {
    return gate.charge() == DownloadCharge::made
               ? in_own_tables_transaction([&] { return store::find_job_download(gate.connection(), job); })
               : std::nullopt;
}

std::string rules_of(const Gate& gate) {
    return in_own_tables_transaction([&] { return store::digest_of_rules(gate.connection()); });
}

JobStep step_of(const Gate& gate, const std::string& job, const std::string& snapshot) {
    const std::optional<store::JobDownload> download = download_of(gate, job);
    const auto held = download ? HeldSnapshot::find(*download, rules_of(gate)) : std::nullopt;
    if (!download || !held || held->name() != snapshot) {
        throw snapshot_lost();
    }
    return {*download, *held};
}

/// Each step reserves its own records. This count only spares a job that could not end its first steps.
std::int64_t records_needed(const Gate& gate, const wire::RowsRequest& request) {
    return !gate.connection().policy.records.limit ? 0 : in_export_snapshot(gate.connection(), [&] {
        return LockedTables{gate.connection(), request}.count(LockedTables::Sent::whole);
    });
}

std::string begin_download(Gate& gate, const std::string& job, wire::RowsRequest& request,
                           bool needs_approval) {
    gate.require_new_download();
    const std::string fingerprint = fingerprint_of(request);
    store::PullEntry entry = entry_for(gate, request);
    if (needs_approval) {
        entry.uuid = obtain_approval(gate, request);
    }
    const std::int64_t records = records_needed(gate, request);
    const store::JobDownload download{entry.connection_id, job, entry.uuid, fingerprint, needs_approval};
    const HeldSnapshot snapshot = HeldSnapshot::take(download, rules_of(gate));
    try {
        in_own_tables_transaction([&] {
            gate.recheck_in_turn(false);
            require_room(gate.connection(), records);
            store::charge(entry.connection_id, 1, 0);
            enter_in_history(entry, needs_approval);
            store::add_job_download(download, record_of(request));
        });
    } catch (const Error&) {
        snapshot.drop();
        throw;
    }
    return snapshot.name();
}

std::string resume_download(const store::JobDownload& download, const std::string& rules) {
    const HeldSnapshot snapshot = HeldSnapshot::take(download, rules);
    try {
        in_own_tables_transaction([&] { store::resume_job_download(download); });
    } catch (const Error&) {
        snapshot.drop();
        throw;
    }
    return snapshot.name();
}

/// Under a record limit a cut counts as a record, or cuts would be a way to read a column for nothing.
void charge_for(const wire::Cuts& cuts, Gate& gate, const store::JobDownload& download) {
    std::int64_t count = 0;
    std::ranges::for_each(cuts, [&](const auto& of_range) { count += std::ssize(of_range); });
    in_own_tables_transaction([&] {
        gate.recheck_in_turn(true);
        if (gate.connection().policy.records.limit) {
            require_room(gate.connection(), count);
            store::charge(download.connection_id, 0, count);
            store::prepay_records(download, count);
        }
    });
}

std::string held_or_new_snapshot(Gate& gate, const std::string& job, wire::RowsRequest& request,
                                 bool needs_approval) {
    const std::optional<store::JobDownload> download = download_of(gate, job);
    if (download && download->fingerprint == fingerprint_of(request) &&
        (download->is_approved || !needs_approval)) {
        const std::string rules = rules_of(gate);
        if (const std::optional<HeldSnapshot> held = HeldSnapshot::find(*download, rules)) {
            return held->name();
        }
        if (download->may_take_snapshot) {
            return resume_download(*download, rules);
        }
    }
    return begin_download(gate, job, request, needs_approval);
}

} // namespace

std::string hold_for_job(Gate& gate, const std::string& job, wire::RowsRequest request) {
    require_divisible(request);
    const Trial trial = try_out(gate, request);
    std::string snapshot = held_or_new_snapshot(gate, job, request, trial.needs_approval);
    report_unnoticed(gate, trial);
    return snapshot;
}

void download_step_of_job(Gate& gate, const std::string& job, const std::string& snapshot,
                          wire::RowsRequest request, RowSink& sink) {
    const JobStep step = step_of(gate, job, snapshot);
    confine(request, step.download);
    download_step(gate, std::move(request), sink, step);
}

wire::Cuts cuts_for_job(Gate& gate, const std::string& job, const std::string& snapshot,
                        const wire::CutsRequest& request) {
    const JobStep step = step_of(gate, job, snapshot);
    const wire::Condition all_ranges{.op = wire::Operator::any, .operands = request.ranges};
    wire::RowsRequest whole{.encoding = {},
                            .tables = {{.name = request.table,
                                        .columns = {{.name = request.column, .type = {}}},
                                        .filter = wire::step_filter({}, all_ranges)}}};
    confine(whole, step.download);
    const wire::Condition of_job = whole.tables.front().filter.value().operands.front();
    wire::Cuts cuts;
    read_held_snapshot(gate, whole, step, [&](const LockedTables& reading) {
        cuts = find_cuts(reading.tables().front().source, of_job, request);
        require_whole_tables(reading, &step.snapshot);
    });
    charge_for(cuts, gate, step.download);
    return cuts;
}

void release_job(const Gate& gate, const std::string& job, bool is_completed) {
    const std::optional<store::JobDownload> download = in_own_tables_transaction([&] {
        std::optional<store::JobDownload> found = store::find_job_download(gate.connection(), job);
        if (found) {
            store::end_job_download(*found, is_completed);
            store::expire_if_due(gate.connection(), store::Actor::system);
            pg::request_maintenance_at_commit(pg::Urgency::none);
        }
        return found;
    });
    if (const auto held = download ? HeldSnapshot::find(*download, rules_of(gate)) : std::nullopt) {
        held->drop();
    }
}

} // namespace peersync::send
