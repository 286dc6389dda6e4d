#include "send/gate/rate_limits.hpp"

#include "base/error.hpp"
#include "pg/core/value.hpp"
#include "pg/server/shared_memory.hpp"

namespace peersync::send {
namespace {

constexpr policy::Rate wrong_guesses{.per_minute = 10};

const pg::Shared<policy::Throttle> throttle{"pg_peersync throttle"};

} // namespace

AddressRateLimit::AddressRateLimit(std::string_view event, std::string_view address, policy::Rate rate)
    : key_{policy::Throttle::key_of(fmt::format("{} {}", MyDatabaseId, event), address)}, rate_{rate},
      now_{pg::now()} {}

std::optional<std::chrono::seconds> AddressRateLimit::wait() const {
    return throttle.with([&](const policy::Throttle& shared) { return shared.wait(key_, rate_, now_); });
}

void AddressRateLimit::use() const {
    throttle.with([&](policy::Throttle& shared) { shared.count(key_, rate_, now_); });
}

AuthThrottle::AuthThrottle(std::string_view secrets, std::string_view address)
    : what_{fmt::format("{} from address {}", secrets, address)}, limit_{secrets, address, wrong_guesses} {}

void AuthThrottle::require_allowed() const {
    if (const auto wait = limit_.wait()) {
        Error error = Error{Reason::rate_limited, "too many wrong {}", what_}.with_hint(
            "Wait {} s, then try again with the right one.", wait->count());
        error.retry_after = wait;
        throw std::move(error);
    }
}

} // namespace peersync::send
