#include "store/background/job_steps.hpp"

#include "pg/server/local_settings.hpp"
#include "store/background/jobs.hpp"
#include "store/site/own_tables.hpp"

#include <algorithm>

extern "C" {
#include <access/xact.h>
}

namespace peersync::store {
namespace {

using Texts = std::vector<std::string>;

wire::Json json_of(const std::optional<wire::Condition>& condition) {
    return condition ? condition->to_json() : wire::Json{};
}

std::optional<wire::Condition> condition_in(const pg::Row& row, std::string_view column) {
    const auto json = row.get<std::optional<wire::Json>>(column);
    return json ? std::optional{wire::Condition::from_json(*json)} : std::nullopt;
}

JobTable job_table_in(const pg::Row& row) {
    JobTable table{.transfer = Transfer{row.get<std::string>("table_name")},
                   .filter = condition_in(row, "filter"),
                   .rows_before = row.get<std::optional<std::int64_t>>("rows_before"),
                   .written_by = row.get<std::optional<std::string>>("written_by"),
                   .has_ranges = row.get<bool>("has_ranges")};
    Transfer& transfer = table.transfer;
    transfer.uuid = row.get<std::string>("transfer_uuid");
    transfer.write_path = keyword_in<WritePath>(row, "write_path");
    transfer.filter = row.get<std::optional<std::string>>("filter_text");
    transfer.records = row.get<std::int64_t>("records");
    transfer.bytes = row.get<std::int64_t>("bytes");
    RowCounts& counts =
        transfer.counts.emplace(RowCounts{.created = row.get<std::int64_t>("created"),
                                          .updated = row.get<std::int64_t>("updated"),
                                          .deleted = row.get<std::int64_t>("deleted"),
                                          .failed = row.get<std::int64_t>("failed"),
                                          .triggers_skipped = row.get<bool>("triggers_skipped")});
    // Under two snapshots a row may have been written twice.
    counts.skipped =
        std::max<std::int64_t>(transfer.records - counts.created - counts.updated - counts.failed, 0);
    return table;
}

/// Returns the ids of this transaction and of its committed subtransactions.
Texts own_transaction_ids() {
    TransactionId* children = nullptr;
    const int count = pg::call(xactGetCommittedChildren, &children);
    Texts ids{std::to_string(pg::call(GetTopTransactionId))};
    for (const TransactionId child : std::span{children, static_cast<std::size_t>(count)}) {
        ids.push_back(std::to_string(child));
    }
    return ids;
}

/// Another step of the job may take any time, so the wait for it has no limit.
template <class... Args>
void lock_patiently(std::string_view sql, const Args&... args) {
    const pg::LocalSettings settings;
    settings.set("lock_timeout", "0");
    owner_query(sql, args...);
}

} // namespace

void JobSteps::begin_attempt(policy::Strategy strategy) const {
    owner_query("SELECT peersync.begin_stepped_attempt($1::uuid, $2)", job_, keyword_of(strategy));
}

JobPlan JobSteps::plan() const {
    const pg::Row row = owner_query("SELECT * FROM peersync.job_plan WHERE job = $1::uuid", job_).at(0);
    return {.snapshot = row.get<std::optional<std::string>>("snapshot").value_or(""),
            .snapshots = row.get<std::int32_t>("snapshots"),
            .schema = {row.get<Texts>("created"), row.get<Texts>("rewritten")},
            .left_out = row.get<Texts>("left_out"),
            .is_finished = row.get<bool>("is_finished")};
}

void JobSteps::keep_schema_progress(const SchemaProgress& progress) const {
    owner_query("UPDATE peersync.job_plan SET created = $2, rewritten = $3 WHERE job = $1::uuid", job_,
                progress.created, progress.rewritten);
}

void JobSteps::add_left_out(const Texts& lines) const {
    if (lines.empty()) {
        return;
    }
    Texts stored(lines.size());
    std::ranges::transform(lines, stored.begin(), [](const std::string& line) { return storable(line); });
    owner_query(
        "UPDATE peersync.job_plan SET left_out = left_out ||"
        " ARRAY(SELECT line FROM unnest($2) AS line WHERE line <> ALL (left_out)) WHERE job = $1::uuid",
        job_, stored);
}

void JobSteps::finish() const {
    owner_query("UPDATE peersync.job_plan SET is_finished = true WHERE job = $1::uuid", job_);
}

void JobSteps::enter_tables(const std::vector<JobTable>& tables) const {
    wire::Json rows = wire::Json::array();
    for (std::int64_t position = 0; const JobTable& table : tables) {
        rows.push_back(wire::Json::object({{"table_name", table.transfer.table_name},
                                           {"position", ++position},
                                           {"transfer_uuid", table.transfer.uuid},
                                           {"write_path", keyword_of(table.transfer.write_path.value())},
                                           {"filter", json_of(table.filter)},
                                           {"filter_text", table.transfer.filter},
                                           {"rows_before", table.rows_before},
                                           {"written_by", table.written_by}}));
    }
    owner_query("SELECT peersync.enter_job_tables($1::uuid, $2)", job_, rows);
}

std::vector<JobTable> JobSteps::tables(const std::optional<Texts>& names) const {
    std::vector<JobTable> tables;
    std::ranges::transform(
        owner_query("SELECT *, $2 IS NULL AND table_name IN (SELECT tables[1] FROM peersync.job_step"
                    " WHERE job = $1::uuid AND range IS NOT NULL) AS has_ranges FROM peersync.job_table"
                    " WHERE job = $1::uuid AND ($2 IS NULL OR table_name = ANY ($2)) ORDER BY position",
                    job_, names),
        std::back_inserter(tables), job_table_in);
    return tables;
}

void JobSteps::replace_steps(const std::string& snapshot, const std::vector<Step>& steps) const {
    wire::Json rows = wire::Json::array();
    std::set<std::string> tables;
    for (std::int64_t position = 0; const Step& step : steps) {
        rows.push_back(wire::Json::object({{"position", ++position},
                                           {"stage", step.stage},
                                           {"kind", keyword_of(step.kind)},
                                           {"tables", step.tables},
                                           {"range", json_of(step.range)}}));
        tables.insert(step.tables.begin(), step.tables.end());
    }
    owner_query("SELECT peersync.replace_job_steps($1::uuid, $2, $3)", job_, snapshot, rows);
    start_over({tables.begin(), tables.end()});
}

bool JobSteps::take_up_put_off_steps() const {
    return owner_value<bool>("SELECT peersync.take_up_put_off_steps($1::uuid)", job_);
}

StepCounts JobSteps::counts() const {
    const pg::Row row =
        owner_query(
            "SELECT count(*) FILTER (WHERE status = 'pending') AS pending,"
            " count(*) FILTER (WHERE status = 'done') AS done FROM peersync.job_step WHERE job = $1::uuid",
            job_)
            .at(0);
    return {.pending = row.get<std::int64_t>("pending"), .done = row.get<std::int64_t>("done")};
}

std::optional<Step> JobSteps::claim_step() const {
    const pg::Rows claimed = owner_query(
        "SELECT * FROM peersync.job_step WHERE job = $1::uuid AND status = 'pending' AND error IS NULL"
        " AND stage = (SELECT min(stage) FROM peersync.job_step WHERE job = $1::uuid AND status = 'pending')"
        " ORDER BY position LIMIT 1 FOR UPDATE SKIP LOCKED",
        job_);
    if (claimed.empty()) {
        return std::nullopt;
    }
    const pg::Row& row = claimed.front();
    return Step{.stage = row.get<std::int32_t>("stage"),
                .kind = keyword_in<StepKind>(row, "kind"),
                .tables = row.get<Texts>("tables"),
                .range = condition_in(row, "range"),
                .position = row.get<std::int32_t>("position")};
}

void JobSteps::wait_for_turn(const Step& step) const {
    lock_patiently("SELECT FROM peersync.job_table WHERE job = $1::uuid AND table_name = ANY ($2)"
                   " ORDER BY position FOR UPDATE",
                   job_, step.tables);
}

void JobSteps::wait_for_large_objects() const {
    lock_patiently("SELECT FROM peersync.job_plan WHERE job = $1::uuid FOR UPDATE", job_);
}

void JobSteps::start_over(const Texts& tables) const {
    owner_query("WITH counted AS (UPDATE peersync.job_table SET records = 0, failed = 0"
                " WHERE job = $1::uuid AND table_name = ANY ($2) RETURNING transfer_uuid)"
                " DELETE FROM peersync.rejected_row WHERE transfer_uuid IN (TABLE counted)",
                job_, tables);
}

void JobSteps::add_to_table(const Transfer& transfer) const {
    const RowCounts& counts = transfer.counts.value();
    owner_query("UPDATE peersync.job_table SET records = records + $3, failed = failed + $4,"
                " created = created + $5, updated = updated + $6, deleted = deleted + $7, bytes = bytes + $8,"
                " triggers_skipped = triggers_skipped OR $9,"
                " written_by = CASE WHEN written_by IS NOT NULL THEN written_by || $10::xid[] END"
                " WHERE job = $1::uuid AND table_name = $2",
                job_, transfer.table_name, transfer.records, counts.failed, counts.created, counts.updated,
                counts.deleted, transfer.bytes, counts.triggers_skipped, own_transaction_ids());
}

void JobSteps::mark_done(const Step& step) const {
    owner_query("UPDATE peersync.job_step SET status = 'done',"
                " attempt = (SELECT attempts FROM peersync.job WHERE uuid = job)"
                " WHERE job = $1::uuid AND position = $2",
                job_, step.position);
}

void JobSteps::put_off(const Step& step) const {
    lock_patiently("UPDATE peersync.job_step SET status = 'put_off'"
                   " WHERE job = $1::uuid AND position = $2 AND status = 'pending'",
                   job_, step.position);
}

void JobSteps::note_error(const Step& step, const Error& error) const {
    lock_patiently("UPDATE peersync.job_step SET error = $3"
                   " WHERE job = $1::uuid AND position = $2 AND status = 'pending'",
                   job_, step.position, job_error(error));
}

std::optional<Error> JobSteps::noted_error() const {
    const pg::Rows noted =
        owner_query("SELECT error FROM peersync.job_step"
                    " WHERE job = $1::uuid AND status = 'pending' AND error IS NOT NULL LIMIT 1",
                    job_);
    return noted.empty() ? std::nullopt : std::optional{error_in(noted.front().get<wire::Json>())};
}

} // namespace peersync::store
