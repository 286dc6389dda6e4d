// These rules decide whether a connection may be used now. The SQL functions and every route ask here, so all
// of them refuse for the same reasons and in the same order.
#pragma once

#include "base/address.hpp"
#include "base/clock.hpp"
#include "policy/status.hpp"

#include <vector>

namespace peersync::policy {

/// The hours from `start`:00 up to `end`:00. They run past midnight if `end` is the smaller.
struct Hours {
    int start = 0;
    int end = 0;

    [[nodiscard]] bool include(const Moment& moment) const;
};

/// A limit, and how much of it has been used.
struct Quota {
    std::optional<std::int64_t> limit;
    std::int64_t used = 0;

    /// Returns nothing if there is no limit.
    [[nodiscard]] std::optional<std::int64_t> remaining() const;
    [[nodiscard]] bool has_room_for(std::int64_t amount) const;
};

struct Policy {
    std::string connection_name;
    Status status = Status::pending;
    /// The reason why the status became `expired`.
    std::optional<Reason> expired_for;
    std::optional<Time> expires_at;
    Quota downloads;
    Quota records;
    /// The ranges that a caller must be in. An empty list allows every address.
    std::vector<AddressRange> addresses;
    std::optional<Hours> hours;
    std::string time_zone = "UTC";
};

struct Caller {
    Moment now;
    /// The caller's IP address. If it is unset, the policy's addresses are not checked.
    std::optional<std::string> address;
    /// The caller's download has already been charged, so it may go on although the limits are used up.
    bool holds_download = false;
};

/// The first rule that keeps this connection from being used now, if any.
std::optional<Error> check_access(const Policy& policy, const Caller& caller);

/// The part of check_access() that a peer must pass even to learn the connection's status.
std::optional<Error> check_address(const Policy& policy, const Caller& caller);

/// Refuses a download of `records` rows that would pass the record limit.
std::optional<Error> check_records(const Policy& policy, std::int64_t records);

/// Returns the error for an expiry date that has passed or a limit that is used up, whatever the status is.
std::optional<Error> check_expiry(const Policy& policy, Time now);

} // namespace peersync::policy
