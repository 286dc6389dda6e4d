// These rules decide whether and when a job tries again. Only transient errors count against a job's
// attempts; waiting for the sender's approval or allowed hours does not.
#pragma once

#include "base/error.hpp"

namespace peersync::policy {

enum class Fault {
    /// Another attempt would end the same way.
    permanent,
    /// The cause may be gone in a while, as with a lost connection.
    transient,
    /// Nothing is wrong: the sender's approval or its allowed hours are yet to come.
    too_early,
};

Fault fault_of(const Error& error);

struct RetryRules {
    int max_attempts = 1;
    std::chrono::milliseconds first_pause{};
    /// How long a job waits for approval. If unset, it waits for as long as the sender keeps the request.
    std::optional<std::chrono::milliseconds> approval_timeout = {};
};

/// A job's failed attempts, including the one that has just ended.
struct FailedAttempts {
    /// The number of attempts that ended in a transient error.
    int failures = 0;
    /// How long attempts have been ending for the present reason.
    std::chrono::milliseconds waited{};
};

/// Returns how long to wait before the next attempt, or nothing if the job is to give up.
std::optional<std::chrono::milliseconds> pause_before_retry(const Error& error, const FailedAttempts& failed,
                                                            const RetryRules& rules);

} // namespace peersync::policy
