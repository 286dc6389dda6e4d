// These functions take a job through its attempts, in the worker that runs it. A job is completed in the
// transaction that writes its rows, so it never shows as completed without them, nor runs again after them.
#pragma once

#include "store/background/jobs.hpp"

#include <map>

namespace peersync::store {

/// What the error of a job in steps says of its rows.
constexpr std::string_view committed_steps_stay = "The steps that have committed stay.";

/// Marks the job that has been due the longest as in progress, and returns its uuid. Take a PullLock on the
/// uuid before the transaction commits, or maintenance will take the job for abandoned.
std::optional<std::string> start_next_job();

/// A job that is in progress. The object must not outlive the transaction that read it.
class Job final : public pg::Arguments {
public:
    /// Throws `cancelled` if the job is no longer in progress.
    explicit Job(const std::string& uuid);

    [[nodiscard]] pg::Value value(std::string_view name) const override;

    [[nodiscard]] JobKind kind() const;
    /// The number of the current attempt, and the uuid of its pull once that is in the history.
    [[nodiscard]] std::int32_t attempt() const { return row_.get<std::int32_t>("attempts"); }
    [[nodiscard]] std::string pull_uuid() const { return row_.get<std::string>("pull_uuid"); }
    [[nodiscard]] wire::Json settings() const;
    /// Throws `role_not_found` if the job's role has been dropped.
    [[nodiscard]] Oid role() const;
    /// Throws `connection_not_found` if the job's connection has been deleted.
    [[nodiscard]] Connection connection() const;
    /// Call this as the job's role. Throws if sync is disabled, or the role has lost the access that the job
    /// needs.
    void require_allowed() const;

private:
    pg::Row row_;
    std::map<std::string, pg::Row, std::less<>> arguments_;
};

void link_job_to_pull(const std::string& uuid, const std::string& pull_uuid);

/// Call this before a step commits. Throws `cancelled` unless the job is still at this attempt, and keeps it
/// there until the transaction ends.
void require_at_attempt(const std::string& uuid, std::int32_t attempt);

/// Call this in the transaction that wrote the rows. Throws `cancelled` if the job has been cancelled
/// meanwhile, in which case the rows must not commit.
void complete_job(const std::string& uuid, const std::vector<Transfer>& transfers, bool dry_run);

/// Schedules the next attempt after a failed one, or fails the job. Returns true if there will be another
/// attempt.
bool retry_or_fail_job(const std::string& uuid, const Error& error);

struct JobOutlook {
    bool can_start = false;
    /// When maintain_jobs() next has work, if ever.
    std::optional<pg::Timestamp> due;
};

/// Does the maintenance of jobs: retries or fails those whose worker has died, queues auto-sync, and deletes
/// old jobs. It writes nothing unless something is due.
JobOutlook maintain_jobs();

} // namespace peersync::store
