#include "store/lifecycle/codes.hpp"

#include "pg/server/shared_state.hpp"
#include "policy/code.hpp"
#include "policy/secret.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/usage.hpp"

namespace peersync::store {

std::string issue_code(const Connection& connection, pg::Timestamp expires_at) {
    std::string code = policy::new_code();
    owner_query("INSERT INTO peersync.code VALUES ($1, $2, $3)", connection.id, policy::sha256_hex(code),
                expires_at);
    pg::request_maintenance_at_commit();
    return code;
}

std::optional<Connection> redeem_code(const std::string& code, std::string_view credential,
                                      const std::string& address) {
    const pg::Rows redeemed = owner_query(
        "WITH used AS (UPDATE peersync.code SET code_hash = NULL"
        "              WHERE code_hash = $1 AND expires_at > clock_timestamp() RETURNING connection_id)"
        " UPDATE peersync.connection SET verifier = $2, updated_at = now() FROM used"
        " WHERE id = connection_id AND status IN ('pending', 'active') RETURNING id",
        policy::sha256_hex(code), policy::verifier_of(credential));
    if (redeemed.empty()) {
        return std::nullopt;
    }
    const Connection connection = latest_connection(redeemed.front().get<std::int64_t>()).value();
    touch_connected(connection);
    audit({.action = "code_redeemed",
           .connection = &connection,
           .details = wire::Json::object({{"address", address}}),
           .actor = Actor::peer});
    if (connection.policy.status == policy::Status::pending) {
        take_step(connection, policy::Step::approve, {}, Actor::system);
    }
    return latest_connection(connection.id);
}

bool came_from_code(const Connection& connection) {
    return !owner_query("SELECT FROM peersync.code WHERE connection_id = $1", connection.id).empty();
}

std::optional<pg::Timestamp> end_overdue_codes() {
    for (const pg::Row& row :
         owner_query("SELECT id FROM peersync.connection WHERE id IN"
                     " (SELECT connection_id FROM peersync.code_end WHERE ends_at <= clock_timestamp())"
                     " FOR UPDATE SKIP LOCKED")) {
        delete_connection(latest_connection(row.get<std::int64_t>()).value(), Actor::system);
    }
    return owner_value<std::optional<pg::Timestamp>>("SELECT min(ends_at) FROM peersync.code_end");
}

} // namespace peersync::store
