// The limits by address are kept in shared memory, so that a refusal writes nothing.
#pragma once

#include "policy/rate.hpp"

#include <string>

namespace peersync::send {

/// How often something may happen in this database, by address.
class AddressRateLimit {
public:
    AddressRateLimit(std::string_view event, std::string_view address, policy::Rate rate);

    [[nodiscard]] std::optional<std::chrono::seconds> wait() const;
    void use() const;

private:
    std::size_t key_;
    policy::Rate rate_;
    policy::Time now_;
};

/// An address's wrong guesses at one kind of secret, which is named in the plural.
class AuthThrottle {
public:
    AuthThrottle(std::string_view secrets, std::string_view address);

    /// Throws `rate_limited` if there have been too many of late.
    void require_allowed() const;
    void count_wrong() const { limit_.use(); }

private:
    std::string what_;
    AddressRateLimit limit_;
};

} // namespace peersync::send
