// Whether and when a job tries again.
#pragma once

#include "base/error.hpp"

namespace peersync::policy {

enum class Fault {
    /// Another attempt would end the same way.
    lasting,
    /// It may well be gone in a while.
    passing,
    /// Nothing is wrong: the sender's approval or its allowed hours are yet to come.
    too_early,
};

Fault fault_of(const Error& error);

struct RetryRules {
    int max_attempts = 1;
    std::chrono::milliseconds first_pause{};
    /// Unset: for as long as the sender keeps a request.
    std::optional<std::chrono::milliseconds> approval_timeout = {};
};

/// What a job has been through, the attempt that has just ended included.
struct Setbacks {
    /// Attempts that ended in a passing fault.
    int failures = 0;
    /// How long attempts have been ending for the present reason.
    std::chrono::milliseconds waited{};
};

/// Unset if the job is to give up.
std::optional<std::chrono::milliseconds> pause_before_retry(const Error& error, const Setbacks& setbacks,
                                                            const RetryRules& rules);

} // namespace peersync::policy
