// This unit locks the uuid of a running pull. PostgreSQL frees the lock however the pull ends, so the history
// can tell a pull that is in progress from a pull that was rolled back or has crashed.
#pragma once

#include "pg/core/guard.hpp"

#include <vector>

namespace peersync::store {

/// A receiver uses this lock, since its pull counts only once its transaction commits.
void lock_pull_for_transaction(const std::string& uuid);

/// A sender's pull and a job use this lock, since they span several transactions.
class PullLock : pg::NonCopyable {
public:
    explicit PullLock(std::string uuid);
    ~PullLock();

private:
    std::string uuid_;
};

/// Returns the pid of the process that has the lock on a uuid.
std::optional<int> holder_of_lock(const std::string& uuid);

/// Takes the uuids of pulls that the caller has seen recorded as running, and returns those that nobody runs.
std::vector<std::string> abandoned_among(std::vector<std::string> running);

} // namespace peersync::store
