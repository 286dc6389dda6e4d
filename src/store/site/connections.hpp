// This unit reads connections from peersync.connection, and lists the settings that a connection has. Nothing
// here checks the caller's access; store/site/access.hpp does.
#pragma once

#include "pg/core/value.hpp"
#include "policy/access.hpp"
#include "policy/extra_reference.hpp"
#include "policy/masks.hpp"
#include "policy/rate.hpp"
#include "policy/strategy.hpp"
#include "wire/common/url.hpp"

namespace peersync::store {

struct Connection {
    /// Returns the current time, with the offset of the connection's time zone.
    [[nodiscard]] policy::Moment now() const;
    [[nodiscard]] bool accepts_password(const std::optional<std::string>& given) const;
    /// Returns the role whose rights exports have. Throws if run_as is unset or has been dropped.
    [[nodiscard]] Oid exporting_role() const;

    std::int64_t id = 0;
    std::string uuid;
    /// The revision differs after every committed change.
    std::string revision;
    std::string name;
    policy::Direction direction = policy::Direction::sender;
    /// The URL includes the pin of the peer's certificate. A receiver connection always has a URL.
    std::optional<wire::SiteUrl> site_url;

    std::string verifier;
    /// What a receiver sends as `auth_token_hash`; empty in a sender.
    std::string credential;
    /// A sender has the password's hash. A receiver has the password itself, to give it to the peer.
    std::optional<std::string> download_password;

    policy::Policy policy;
    policy::TableLists tables;
    /// The key of a filter or a mask is its entry, such as `orders` or `*.email`.
    std::map<std::string, std::string> row_filters;
    std::map<std::string, policy::Mask> masks;
    std::string mask_key;
    policy::NewColumns new_columns = policy::NewColumns::serve;
    std::vector<policy::ExtraReference> extra_references;
    bool shares_code = false;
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

/// The one list of a connection's settings. Each line has the setting's name in SQL, the member of a
/// Connection `c` that takes its value, the connections that it applies to, and the function of
/// store/lifecycle/connection_settings.cpp that checks a new value. With std::ignore, only SQL reads the
/// setting, or connection_in() reads it together with other columns.
// clang-format off
#define PEERSYNC_CONNECTION_SETTINGS(X)                                                                  \
    X(name,                           c.name,                   both,    connection_name)                \
    X(site_url,                       std::ignore,              both,    site_url)                       \
    X(approval_mode,                  c.tables.approval_mode,   senders, keyword<policy::ApprovalMode>)  \
    X(allowed_tables,                 c.tables.allowed,         senders, table_list)                     \
    X(excluded_tables,                c.tables.excluded,        senders, table_list)                     \
    X(auto_approve_tables,            c.tables.auto_approved,   senders, table_list)                     \
    X(max_downloads,                  c.policy.downloads.limit, senders, number<0>)                      \
    X(max_records_total,              c.policy.records.limit,   senders, number<0>)                      \
    X(max_records_per_request,        c.batch_rows,             senders, number<1>)                      \
    X(rate_limit_requests_per_minute, c.rate.per_minute,        senders, number<1>)                      \
    X(download_password,              c.download_password,      both,    password)                       \
    X(ip_whitelist,                   c.policy.addresses,       senders, list)                           \
    X(allowed_hours_start,            std::ignore,              senders, number<0, 23>)                  \
    X(allowed_hours_end,              std::ignore,              senders, number<0, 24>)                  \
    X(time_zone,                      c.policy.time_zone,       senders, time_zone)                      \
    X(expires_at,                     c.policy.expires_at,      both,    expiry)                         \
    X(run_as,                         std::ignore,              both,    role)                           \
    X(row_filters,                    c.row_filters,            senders, row_filters)                    \
    X(masks,                          c.masks,                  senders, masks)                          \
    X(default_conflict_strategy,      c.default_strategy,       both,    keyword<policy::Strategy>)      \
    X(auto_sync_enabled,              std::ignore,              both,    as_given)                       \
    X(auto_sync_tables,               std::ignore,              both,    table_list)                     \
    X(auto_sync_interval_minutes,     std::ignore,              both,    number<1>)                      \
    X(metadata,                       std::ignore,              both,    object)                         \
    X(new_columns,                    c.new_columns,            senders, keyword<policy::NewColumns>)    \
    X(extra_references,               c.extra_references,       senders, references)                     \
    X(share_code,                     c.shares_code,            senders, as_given)                       \
    X(auto_sync_options,              std::ignore,              both,    object)
// clang-format on

/// Finds a connection by its name in any letter case, by its uuid or by its id.
std::optional<Connection> find_connection(std::string_view text);
/// Like find_connection(), but throws `connection_not_found`.
Connection connection_named(std::string_view text);

/// Reads a connection as last committed, whatever the snapshot, or as this transaction has changed it.
std::optional<Connection> latest_connection(std::int64_t id);
std::optional<Connection> sender_with_credential(std::string_view credential);
/// Finds both sender and receiver connections.
std::vector<std::int64_t> ids_with_credential(std::string_view credential);
std::vector<Connection> receivers_with_verifier(const std::string& verifier);

/// Returns false if the connection has changed or sync has been disabled. It is cheap enough for each batch.
bool is_unchanged(const Connection& connection);

/// The sender connections that hide some tables, rows or columns.
std::vector<Connection> connections_that_hide();

/// The active connections that have a date or a limit.
std::vector<Connection> connections_that_can_expire();

/// Keeps other changes to the connection off until the transaction ends, and reads it anew.
Connection locked_for_change(const Connection& connection);

/// Returns the name without the spaces around it. Throws if it is no valid name, such as a number or a uuid.
std::string checked_connection_name(std::string_view typed);

void require_direction(const Connection& connection, policy::Direction direction);

} // namespace peersync::store
