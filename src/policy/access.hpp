// Whether a connection may be used now. The SQL functions and every route ask here.
#pragma once

#include "base/address.hpp"
#include "base/clock.hpp"
#include "policy/status.hpp"

#include <vector>

namespace peersync::policy {

/// From `start`:00 up to `end`:00, past midnight if `end` is the smaller.
struct Hours {
    int start = 0;
    int end = 0;

    [[nodiscard]] bool include(const Moment& moment) const;
};

/// A limit, and how much of it has gone.
struct Quota {
    std::optional<std::int64_t> limit;
    std::int64_t used = 0;

    /// Unset without a limit.
    [[nodiscard]] std::optional<std::int64_t> remaining() const;
    [[nodiscard]] bool has_room_for(std::int64_t amount) const;
};

struct Policy {
    std::string connection_name;
    Status status = Status::pending;
    /// What made the status `expired`.
    std::optional<Reason> expired_for;
    std::optional<Time> expires_at;
    Quota downloads;
    Quota records;
    /// Empty allows every address.
    std::vector<AddressRange> addresses;
    std::optional<Hours> hours;
    std::string time_zone = "UTC";
};

struct Caller {
    Moment now;
    /// Addresses are not checked without one.
    std::optional<std::string> address;
    /// A download that is paid for goes on when the limits are used up.
    bool holds_download = false;
};

/// The first rule that keeps this connection from being used now, if any.
std::optional<Error> check_access(const Policy& policy, const Caller& caller);

/// The part of check_access() that a peer must pass even to learn the connection's status.
std::optional<Error> check_address(const Policy& policy, const Caller& caller);

/// Refuses a download of `records` rows that would pass the record limit.
std::optional<Error> check_records(const Policy& policy, std::int64_t records);

/// The date that has passed or the limit that is used up, whatever the status is.
std::optional<Error> check_expiry(const Policy& policy, Time now);

} // namespace peersync::policy
