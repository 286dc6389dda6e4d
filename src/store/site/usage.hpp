// This unit keeps a connection's counters of requests, downloads and rows. The lock on their row puts the
// connection's requests in order, which makes its limits exact.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

/// Locks the connection's counters until the transaction ends, and reads the connection anew. Returns nothing
/// if the connection has been deleted.
std::optional<Connection> with_usage_locked(std::int64_t connection_id);

/// Counts a request against the rate limit.
void count_request(const Connection& connection, const std::string& address, policy::Time now);

/// Amounts may be negative, to give back what was reserved and not used.
void charge(std::int64_t connection_id, std::int64_t downloads, std::int64_t records);

void pay_previews_until(const Connection& connection, policy::Time end);

void touch_connected(const Connection& connection);

/// Counts a download that the extension did not make.
void count_other_transfer(const Connection& connection, std::int64_t records, std::int64_t bytes);

} // namespace peersync::store
