#include "store/background/job_attempts.hpp"

#include "pg/core/report.hpp"
#include "pg/server/settings.hpp"
#include "pg/server/shared_state.hpp"
#include "policy/retry.hpp"
#include "store/history/pull_lock.hpp"
#include "store/site/access.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

namespace peersync::store {
namespace {

using std::chrono::ceil;
using std::chrono::milliseconds;
using wire::Json;

Error job_cancelled() {
    return Error{Reason::cancelled, "the job was cancelled"};
}

pg::Row job_in_progress(const std::string& uuid) {
    const pg::Rows found = owner_query(
        "SELECT kind, settings, attempts, pull_uuid, connection_id, connection_name, peersync.role_of(role) "
        "AS role,"
        " (role).name AS role_name FROM peersync.job WHERE uuid = $1::uuid AND status = 'in_progress'",
        uuid);
    if (found.empty()) {
        throw job_cancelled();
    }
    return found.front();
}

Json result_row(const Transfer& transfer, bool dry_run) {
    const RowCounts& counts = transfer.counts.value();
    return Json::object({{"table_name", transfer.table_name},
                         {"status", dry_run ? "dry_run" : "completed"},
                         {"created", counts.created},
                         {"updated", counts.updated},
                         {"skipped", counts.skipped},
                         {"deleted", counts.deleted},
                         {"failed", counts.failed},
                         {"bytes", transfer.bytes},
                         {"transfer_uuid", transfer.uuid}});
}

/// Adds the error to the job's record. Returns no row if the job is no longer in progress.
pg::Rows record_failure(const std::string& uuid, const Error& error) {
    return owner_query(
        "UPDATE peersync.job SET error = $2,"
        " failures = CASE WHEN peersync.has_come_further(uuid, attempts) THEN 0 ELSE failures END + "
        "$3::integer,"
        " error_since = CASE WHEN error -> 'reason' = $2 -> 'reason' THEN error_since ELSE now() END"
        " WHERE uuid = $1::uuid AND status = 'in_progress'"
        " RETURNING attempts, failures, now() - error_since AS waited, arguments #>> '{wait,value}' AS wait",
        uuid, job_error(error), policy::fault_of(error) == policy::Fault::transient);
}

std::optional<milliseconds> pause_after(const pg::Row& failure, const Error& error) {
    policy::RetryRules rules{.max_attempts = pg::settings::job_max_attempts(),
                             .first_pause = pg::settings::job_retry_delay()};
    if (const auto wait = failure.get<std::optional<pg::Duration>>("wait"); wait > pg::Duration::zero()) {
        rules.approval_timeout = ceil<milliseconds>(*wait);
    }
    return pause_before_retry(error,
                              {.failures = failure.get<std::int32_t>("failures"),
                               .waited = ceil<milliseconds>(failure.get<pg::Duration>("waited"))},
                              rules);
}

void give_up(const std::string& uuid, Error error, std::int32_t attempts) {
    if (policy::fault_of(error) != policy::Fault::permanent) {
        error.add_detail(fmt::format("The job gave up at attempt {}.", attempts));
    }
    fail_job(uuid, error);
    pg::report(pg::Level::log, fmt::format("pg_peersync job {} failed: {}", uuid, error.message),
               error.full_detail(), error.hint);
}

/// A worker takes a job's lock before the job is in progress, and releases it only after the job has left
/// that state. The lock is tested a second time with the job's row locked, so that the state cannot change in
/// between.
bool is_abandoned(const std::string& uuid) {
    return !holder_of_lock(uuid) &&
           !owner_query("SELECT FROM peersync.job WHERE uuid = $1::uuid AND status = 'in_progress'"
                        " FOR UPDATE SKIP LOCKED",
                        uuid)
                .empty() &&
           !holder_of_lock(uuid);
}

void take_back_abandoned_jobs() {
    for (const pg::Row& job : owner_query(
             "SELECT uuid, uuid IN (SELECT job FROM peersync.job_plan) AS is_in_steps FROM peersync.job"
             " WHERE finished_at IS NULL AND status = 'in_progress'")) {
        if (const auto uuid = job.get<std::string>(); is_abandoned(uuid)) {
            retry_or_fail_job(uuid,
                              Error{Reason::worker_unavailable, "the job's worker stopped before it was done"}
                                  .with_detail("{}", job.get<bool>("is_in_steps") ? committed_steps_stay
                                                                                  : "No rows were changed.")
                                  .with_hint("The server's log says why."));
        }
    }
}

} // namespace

std::optional<std::string> start_next_job() {
    const pg::Rows started = owner_query("SELECT peersync.start_job()");
    if (started.empty()) {
        return std::nullopt;
    }
    // Maintenance finds out whether another job can start beside this one.
    pg::request_maintenance_at_commit();
    return started.front().get<std::string>();
}

Job::Job(const std::string& uuid) : row_{job_in_progress(uuid)} {
    for (const pg::Row& argument :
         owner_query("SELECT key, (value ->> 'type')::regtype AS type, value ->> 'value' AS text"
                     " FROM peersync.job, jsonb_each(arguments) WHERE uuid = $1::uuid",
                     uuid)) {
        arguments_.emplace(argument.get<std::string>("key"), argument);
    }
}

pg::Value Job::value(std::string_view name) const {
    const auto found = arguments_.find(name);
    return found == arguments_.end()
               ? pg::Value{}
               : found->second.value("text").converted_to(found->second.get<Oid>("type"));
}

JobKind Job::kind() const {
    return keyword_in<JobKind>(row_, "kind");
}

Json Job::settings() const {
    return row_.get<Json>("settings");
}

Oid Job::role() const {
    if (row_.value("role").is_null) {
        throw Error{Reason::role_not_found, "role \"{}\", whose rights the job has, does not exist any more",
                    row_.get<std::optional<std::string>>("role_name").value_or("")}
            .with_hint("{}", kind() == JobKind::auto_sync ? "Set run_as with sync_update_connection()."
                                                          : "Queue the job again as another role.");
    }
    return row_.get<Oid>("role");
}

Connection Job::connection() const {
    std::optional<Connection> connection = latest_connection(row_.get<std::int64_t>("connection_id"));
    if (!connection) {
        throw Error{Reason::connection_not_found, "connection \"{}\" does not exist any more",
                    row_.get<std::string>("connection_name")}
            .with_hint("Connect again with sync_connect(), and queue a new job.");
    }
    return std::move(*connection);
}

// Auto-sync needs no access, since an admin has set its run_as.
void Job::require_allowed() const {
    require_enabled();
    switch (kind()) {
    case JobKind::import: return require_access(Access::pull);
    case JobKind::pull: return require_access(Access::pull, connection());
    case JobKind::auto_sync: break;
    }
}

void require_at_attempt(const std::string& uuid, std::int32_t attempt) {
    if (owner_query(
            "SELECT FROM peersync.job WHERE uuid = $1::uuid AND status = 'in_progress' AND attempts = $2"
            " FOR SHARE",
            uuid, attempt)
            .empty()) {
        throw job_cancelled();
    }
}

void link_job_to_pull(const std::string& uuid, const std::string& pull_uuid) {
    owner_query("UPDATE peersync.job SET pull_uuid = $2::uuid WHERE uuid = $1::uuid", uuid, pull_uuid);
}

void complete_job(const std::string& uuid, const std::vector<Transfer>& transfers, bool dry_run) {
    Json rows = Json::array();
    for (const Transfer& transfer : transfers) {
        rows.push_back(result_row(transfer, dry_run));
    }
    if (!owner_value<bool>("SELECT peersync.finish_job($1::uuid, 'completed', NULL, $2)", uuid, rows)) {
        throw job_cancelled();
    }
    pg::request_maintenance_at_commit();
}

bool retry_or_fail_job(const std::string& uuid, const Error& error) {
    const pg::Rows failure = record_failure(uuid, error);
    if (failure.empty()) {
        return false;
    }
    pg::request_maintenance_at_commit();
    const std::optional<milliseconds> pause = pause_after(failure.front(), error);
    if (!pause) {
        give_up(uuid, error, failure.front().get<std::int32_t>("attempts"));
        return false;
    }
    const bool needs_approval = error.reason == Reason::approval_required;
    owner_query("UPDATE peersync.job SET status = $2, next_attempt_at = $3 WHERE uuid = $1::uuid", uuid,
                keyword_of(needs_approval ? TransferStatus::pending_approval : TransferStatus::pending),
                pg::now() + *pause);
    return true;
}

JobOutlook maintain_jobs() {
    take_back_abandoned_jobs();
    // This is asked before the jobs are read, so that a prepared job which commits in between is not missed.
    const bool has_prepared = owner_value<bool>("SELECT peersync.has_prepared_jobs()");
    const pg::Timestamp now = pg::now();
    owner_query(
        "SELECT peersync.schedule_auto_sync($1, $2)", now,
        job_error(Error{Reason::cancelled, "auto-sync was turned off, or its connection is not active"}));
    const std::optional<pg::Duration> retention = pg::settings::history_retention();
    if (retention) {
        owner_query("SELECT peersync.retire_jobs($1)", now - *retention);
    }
    const pg::Row outlook =
        owner_query("SELECT * FROM peersync.job_outlook($1, $2, $3)", now, retention, has_prepared).at(0);
    return {.can_start = outlook.get<bool>("can_start"),
            .due = outlook.get<std::optional<pg::Timestamp>>("due_at")};
}

} // namespace peersync::store
