// A running pull holds a lock on its uuid. PostgreSQL frees it however the pull ends, so the history can tell
// a pull that is in progress from one that was rolled back or has crashed.
#pragma once

#include "pg/core/guard.hpp"

#include <vector>

namespace peersync::store {

/// For a receiver, whose pull counts once its transaction commits.
void lock_pull_for_transaction(const std::string& uuid);

/// For a sender's pull and for a job, which span several transactions.
class PullLock : pg::NonCopyable {
public:
    explicit PullLock(std::string uuid);
    ~PullLock();

private:
    std::string uuid_;
};

/// The process that has the lock on a uuid.
std::optional<int> holder_of_lock(const std::string& uuid);

/// Takes the uuids of pulls that the caller has seen recorded as running, and returns those that nobody runs.
std::vector<std::string> abandoned_among(std::vector<std::string> running);

} // namespace peersync::store
