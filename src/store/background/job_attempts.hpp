// Jobs, as the workers that run them see them.
#pragma once

#include "store/background/jobs.hpp"

#include <map>

namespace peersync::store {

/// Marks the job that has been due the longest as in progress, and returns its uuid. Take a PullLock on that
/// before the transaction commits.
std::optional<std::string> start_next_job();

/// A job that is in progress. It lives no longer than the transaction that read it.
class Job final : public pg::Arguments {
public:
    /// Throws `cancelled` if it is not in progress any more.
    explicit Job(const std::string& uuid);

    [[nodiscard]] pg::Value value(std::string_view name) const override;

    [[nodiscard]] JobKind kind() const;
    [[nodiscard]] wire::Json settings() const;
    /// These two throw if there is none any more.
    [[nodiscard]] Oid role() const;
    [[nodiscard]] Connection connection() const;

private:
    pg::Row row_;
    std::map<std::string, pg::Row, std::less<>> arguments_;
};

void link_job_to_pull(const std::string& uuid, const std::string& pull_uuid);

/// Call it in the transaction that wrote the rows. Throws `cancelled` if they must not commit.
void complete_job(const std::string& uuid, const std::vector<Transfer>& transfers, bool dry_run);

/// Plans the next attempt after one that went wrong, or fails the job. True if there is to be another.
bool retry_or_fail_job(const std::string& uuid, const Error& error);

struct JobOutlook {
    bool can_start = false;
    /// When maintain_jobs() next has work, if ever.
    std::optional<pg::Timestamp> due;
};

/// The chores for jobs: takes back those whose worker has died, queues auto-sync, and deletes old ones. It
/// writes nothing unless something is due.
JobOutlook maintain_jobs();

} // namespace peersync::store
