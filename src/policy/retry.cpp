#include "policy/retry.hpp"

#include <algorithm>
#include <array>

namespace peersync::policy {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

constexpr std::array transient_reasons{
    Reason::peer_unreachable, Reason::connection_lost,    Reason::rate_limited,   Reason::sync_disabled,
    Reason::lock_timeout,     Reason::worker_unavailable, Reason::schema_changed, Reason::policy_changed,
    Reason::too_many_pending, Reason::snapshot_lost};

/// The SQLSTATEs of a serialization failure, a deadlock and lock_timeout.
constexpr std::array<std::string_view, 3> transient_sqlstates{"40001", "40P01", "55P03"};

constexpr milliseconds longest_back_off = 1h;
constexpr milliseconds life_of_a_request = 24h;
/// Every hour of the day comes round within this time, even when daylight saving time ends.
constexpr milliseconds longest_day = 25h;

std::optional<milliseconds> back_off(const Error& error, int failures, const RetryRules& rules) {
    if (failures >= rules.max_attempts) {
        return std::nullopt;
    }
    const milliseconds doubled = rules.first_pause * (std::int64_t{1} << std::clamp(failures - 1, 0, 30));
    const milliseconds asked_for = std::min<std::chrono::seconds>(error.retry_after.value_or(0s), 1h);
    return std::min(std::max(doubled, asked_for), longest_back_off);
}

/// The pauses are short at first, when somebody may be about to approve the request.
std::optional<milliseconds> wait_on(const Error& error, milliseconds waited, const RetryRules& rules) {
    const milliseconds timeout = error.reason == Reason::approval_required
                                     ? rules.approval_timeout.value_or(life_of_a_request)
                                     : longest_day;
    if (waited >= timeout) {
        return std::nullopt;
    }
    return std::min(std::clamp<milliseconds>(waited / 4, 2s, 5min), timeout - waited);
}

} // namespace

Fault fault_of(const Error& error) {
    if (error.reason == Reason::approval_required || error.reason == Reason::outside_allowed_hours) {
        return Fault::too_early;
    }
    const bool is_transient = (error.reason && std::ranges::count(transient_reasons, *error.reason) > 0) ||
                              std::ranges::count(transient_sqlstates, error.sqlstate) > 0;
    return is_transient ? Fault::transient : Fault::permanent;
}

std::optional<milliseconds> pause_before_retry(const Error& error, const FailedAttempts& failed,
                                               const RetryRules& rules) {
    switch (fault_of(error)) {
    case Fault::transient: return back_off(error, failed.failures, rules);
    case Fault::too_early: return wait_on(error, failed.waited, rules);
    case Fault::permanent: break;
    }
    return std::nullopt;
}

} // namespace peersync::policy
