#include "store/background/jobs.hpp"

#include "pg/core/memory.hpp"
#include "pg/server/session.hpp"
#include "pg/server/shared_state.hpp"
#include "pg/server/sleep.hpp"
#include "store/history/pull_lock.hpp"
#include "store/site/access.hpp"
#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/site.hpp"

#include <algorithm>
#include <csignal>

extern "C" {
#include <access/xact.h>
}

namespace peersync::store {
namespace {

using namespace std::chrono_literals;
using wire::Json;

constexpr std::chrono::milliseconds longest_pause = 100ms;

/// Reads the job as last committed. Throws unless the caller has the rights of the job's role or is an admin.
pg::Row job_for_caller(const std::string& uuid) {
    const pg::Rows found =
        owner_query_latest("SELECT status, error, finished_at IS NOT NULL AS has_ended, xmin AS written_by,"
                           " pg_has_role($2, peersync.role_of(role), 'USAGE') IS TRUE AS is_callers"
                           " FROM peersync.job WHERE uuid = $1::uuid",
                           uuid, GetUserId());
    if (found.empty()) {
        throw Error{Reason::job_not_found, "job {} does not exist, or is not committed yet", uuid}.with_hint(
            "A job starts once the transaction that made it commits. sync_jobs lists them.");
    }
    if (!found.front().get<bool>("is_callers")) {
        require_access(Access::admin);
    }
    return found.front();
}

Error error_of(const pg::Row& job) {
    Error error = error_in(job.get<std::optional<Json>>("error").value());
    // The detail may quote a row, which a mere admin of the extension may have no right to see.
    if (!job.get<bool>("is_callers") && !pg::call(superuser)) {
        error.detail.clear();
    }
    return error;
}

/// No deadlock detector sees a wait for a job, so the ways in which it could never end are refused here.
void require_able_to_end(const std::string& uuid, const pg::Row& job) {
    if (TransactionIdIsCurrentTransactionId(
            static_cast<TransactionId>(job.get<std::int64_t>("written_by")))) {
        throw Error{Reason::job_not_committed, "job {} cannot start before this transaction commits", uuid}
            .with_hint("Commit first, then call sync_wait().");
    }
    pg::require_preloaded();
    if (keyword_in<TransferStatus>(job, "status") != TransferStatus::in_progress) {
        require_enabled();
    } else if (const std::optional<int> worker = holder_of_lock(uuid);
               worker && owner_value<bool>("SELECT $1 = ANY (pg_blocking_pids($2))", MyProcPid, *worker)) {
        throw Error{Reason::lock_timeout, "job {} is waiting for a lock that this session holds", uuid}
            .with_hint("Commit first, then call sync_wait().");
    }
}

/// Whether the job has completed. Throws if it has failed or been cancelled.
bool has_completed(const std::string& uuid, bool is_time_up) {
    const pg::Memory memory;
    const pg::UsingMemory scope{memory};
    const pg::Row job = job_for_caller(uuid);
    if (keyword_in<TransferStatus>(job, "status") == TransferStatus::completed) {
        return true;
    }
    if (job.get<bool>("has_ended")) {
        throw error_of(job);
    }
    require_able_to_end(uuid, job);
    if (is_time_up) {
        throw Error{Reason::wait_timed_out, "job {} is still {}", uuid, job.get<std::string>("status")}
            .with_hint("It goes on. Wait again, or stop it with sync_cancel().");
    }
    return false;
}

} // namespace

std::string queue_job(JobKind kind, const Connection* connection, const pg::Arguments& arguments,
                      const std::vector<std::string>& names) {
    pg::require_preloaded();
    require_enabled();
    std::vector<std::string> given;
    std::vector<Oid> types;
    std::vector<std::string> texts;
    for (const std::string& name : names) {
        if (const pg::Value value = arguments.value(name); !value.is_null) {
            given.push_back(name);
            types.push_back(value.type);
            texts.push_back(value.as<std::string>());
        }
    }
    pg::request_maintenance_at_commit();
    return owner_value<std::string>("SELECT peersync.add_job($1, $2, $3, $4, $5, $6, $7, $8)",
                                    keyword_of(kind),
                                    connection != nullptr ? std::optional{connection->id} : std::nullopt,
                                    connection != nullptr ? std::optional{connection->name} : std::nullopt,
                                    GetUserId(), given, types, texts, pg::session_settings());
}

pg::Rows wait_for_job(const std::string& uuid, std::optional<pg::Duration> timeout) {
    const pg::Deadline deadline = timeout ? pg::deadline_in(*timeout) : pg::Deadline::max();
    for (auto pause = 10ms; !has_completed(uuid, pg::Deadline::clock::now() >= deadline);
         pause = std::min(pause + 5ms, longest_pause)) {
        pg::sleep(pg::Wait::job, pause);
    }
    return owner_query_latest("SELECT r.* FROM peersync.job,"
                              " jsonb_populate_recordset(NULL::peersync.import_result, result) AS r"
                              " WHERE uuid = $1::uuid",
                              uuid);
}

bool is_job(const std::string& uuid) {
    return !owner_query_latest("SELECT FROM peersync.job WHERE uuid = $1::uuid", uuid).empty();
}

bool cancel_job(const std::string& uuid) {
    job_for_caller(uuid);
    if (!fail_job(uuid, Error{Reason::cancelled, "the job was cancelled by {}", name_of(Actor::caller)})) {
        if (!job_for_caller(uuid).get<bool>("has_ended")) {
            throw Error{Reason::job_not_found, "job {} is newer than this transaction's snapshot", uuid}
                .with_hint("Cancel it in a new transaction.");
        }
        return false;
    }
    // A worker runs one job and exits, so a signal that comes late hits nothing else.
    if (const std::optional<int> worker = holder_of_lock(uuid)) {
        kill(*worker, SIGINT);
    }
    audit({.action = "job_cancelled", .details = Json::object({{"job", uuid}})});
    pg::request_maintenance_at_commit();
    return true;
}

Json job_error(const Error& error) {
    return Json::object({{"reason", error.reason ? Json(code_of(*error.reason)) : Json()},
                         {"sqlstate", error.sqlstate},
                         {"message", storable(error.message)},
                         {"detail", storable(error.detail)},
                         {"hint", storable(error.hint)}});
}

Error error_in(const Json& stored) {
    Error error;
    error.reason = reason_with_code(stored["reason"].optional_string().value_or(""));
    error.sqlstate = stored["sqlstate"].string();
    error.message = stored["message"].string();
    error.detail = stored["detail"].string();
    error.hint = stored["hint"].string();
    return error;
}

bool fail_job(const std::string& uuid, const Error& error) {
    return owner_value<bool>(
        "SELECT peersync.finish_job($1::uuid, $2, $3, NULL)", uuid,
        keyword_of(error.is_cancel() ? TransferStatus::cancelled : TransferStatus::failed), job_error(error));
}

} // namespace peersync::store
