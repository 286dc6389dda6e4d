#include "store/site/usage.hpp"

#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

template <class... Args>
void update_usage(std::int64_t connection_id, std::string_view assignments, const Args&... args) {
    owner_query(fmt::format("UPDATE peersync.usage SET {} WHERE connection_id = $1", assignments),
                connection_id, args...);
}

} // namespace

std::optional<Connection> with_usage_locked(std::int64_t connection_id) {
    owner_query("SELECT FROM peersync.usage WHERE connection_id = $1 FOR NO KEY UPDATE", connection_id);
    return latest_connection(connection_id);
}

void count_request(const Connection& connection, const std::string& address, policy::Time now) {
    update_usage(connection.id, "requests_paid_until = $2, last_address = $3::inet, last_connected_at = $4",
                 connection.rate.after_event(connection.requests_paid_until, now), address, now);
}

void charge(std::int64_t connection_id, std::int64_t downloads, std::int64_t records) {
    update_usage(connection_id,
                 "downloads_used = downloads_used + $2, records_downloaded = records_downloaded + $3",
                 downloads, records);
}

void pay_previews_until(const Connection& connection, policy::Time end) {
    update_usage(connection.id, "previews_paid_until = $2", end);
}

void touch_connected(const Connection& connection) {
    // The time is not stored in peersync.usage, whose lock would hold up the peer until the caller commits.
    owner_query("UPDATE peersync.connection SET touched_at = now() WHERE id = $1", connection.id);
}

void count_other_transfer(const Connection& connection, std::int64_t records, std::int64_t bytes) {
    charge(connection.id, 1, records);
    update_usage(connection.id,
                 "other_transfers = other_transfers + 1, other_records = other_records + $2,"
                 " other_bytes = other_bytes + $3, other_last_at = now()",
                 records, bytes);
}

} // namespace peersync::store
