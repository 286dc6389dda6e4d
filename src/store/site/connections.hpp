// Reading connections. Nothing here checks the caller's access; store/site/access.hpp does.
#pragma once

#include "pg/core/value.hpp"
#include "policy/access.hpp"
#include "policy/masks.hpp"
#include "policy/rate.hpp"
#include "policy/strategy.hpp"
#include "wire/common/url.hpp"

namespace peersync::store {

struct Connection {
    /// The time, with the offset of the connection's time zone.
    [[nodiscard]] policy::Moment now() const;
    [[nodiscard]] bool accepts_password(const std::optional<std::string>& given) const;
    /// The role whose rights exports have. Throws if there is none, or if it has been dropped.
    [[nodiscard]] Oid exporting_role() const;

    std::int64_t id = 0;
    std::string uuid;
    /// Differs after every committed change.
    std::string revision;
    std::string name;
    policy::Direction direction = policy::Direction::sender;
    /// With the pin. A receiver always has one.
    std::optional<wire::SiteUrl> site_url;

    std::string verifier;
    /// What a receiver sends as `auth_token_hash`; empty in a sender.
    std::string credential;
    /// A sender has its hash. A receiver has the password itself, to give it to the peer.
    std::optional<std::string> download_password;

    policy::Policy policy;
    policy::TableLists tables;
    /// By entry.
    std::map<std::string, std::string> row_filters;
    std::map<std::string, policy::Mask> masks;
    std::string mask_key;
    policy::Rate rate;
    std::int32_t batch_rows = 0;
    policy::Strategy default_strategy = policy::Strategy::skip;
    /// A role that has been dropped leaves only its name.
    std::optional<std::string> run_as_name;
    std::optional<Oid> run_as;

    policy::Time requests_paid_until;
    policy::Time previews_paid_until;
    std::optional<std::string> last_address;
};

/// By name in any letter case, by uuid or by id.
std::optional<Connection> find_connection(std::string_view text);
/// The same, but throws `connection_not_found`.
Connection connection_named(std::string_view text);

/// As last committed, whatever the transaction's snapshot, or as this transaction has changed it.
std::optional<Connection> latest_connection(std::int64_t id);
std::optional<Connection> sender_with_credential(std::string_view credential);
/// In either direction.
std::vector<std::int64_t> ids_with_credential(std::string_view credential);
std::vector<Connection> receivers_with_verifier(const std::string& verifier);

/// Cheap enough to ask between batches. False also if sync has been disabled.
bool is_unchanged(const Connection& connection);

/// The sender connections that hide some tables, rows or columns.
std::vector<Connection> connections_that_hide();

/// The active connections that have a date or a limit.
std::vector<Connection> connections_that_can_expire();

/// Keeps other changes to the connection off until the transaction ends, and reads it anew.
Connection locked_for_change(const Connection& connection);

/// Trimmed. Throws unless it can name a connection, which a number or a uuid cannot.
std::string checked_connection_name(std::string_view typed);

void require_direction(const Connection& connection, policy::Direction direction);

} // namespace peersync::store
