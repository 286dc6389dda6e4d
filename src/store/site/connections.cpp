#include "store/site/connections.hpp"

#include "policy/secret.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/server_address.hpp"
#include "store/site/slice_settings.hpp"
#include "wire/common/invite.hpp"

#include <algorithm>
#include <tuple>

extern "C" {
#include <pgtime.h>
}

namespace peersync::store {
namespace {

using Text = std::optional<std::string>;
using Texts = std::vector<std::string>;

std::string select_where(std::string_view condition) {
    return fmt::format(
        "SELECT *, connection.xmin AS revision, (run_as).name AS run_as_name, peersync.role_of(run_as) AS "
        "run_as_id"
        " FROM peersync.connection JOIN peersync.usage ON connection_id = id WHERE {} ORDER BY id",
        condition);
}

void read_setting(const pg::Value& /*stored*/, decltype(std::ignore)& /*member*/) {}

template <class T>
void read_setting(const pg::Value& stored, T& member) {
    if constexpr (Keyword<T>) {
        member = parse_keyword<T>(stored.as<std::string>(), "setting");
    } else {
        member = stored.as<T>();
    }
}

void read_setting(const pg::Value& stored, std::vector<policy::AddressRange>& ranges) {
    for (const std::string& range : stored.as<Texts>()) {
        ranges.push_back(policy::AddressRange::parse(range).value());
    }
}

void read_setting(const pg::Value& stored, decltype(Connection::row_filters)& filters) {
    filters = row_filters_in(stored.as<wire::Json>());
}

void read_setting(const pg::Value& stored, decltype(Connection::masks)& masks) {
    masks = masks_in(stored.as<wire::Json>());
}

void read_setting(const pg::Value& stored, decltype(Connection::extra_references)& references) {
    references = references_in(stored.as<wire::Json>());
}

/// Until ALTER EXTENSION UPDATE, the event trigger reads rows that lack the newest settings.
void read_settings(const pg::Row& row, Connection& c) {
#define PEERSYNC_READ(name, member, ...) row.has(#name) ? read_setting(row.value(#name), member) : void();
    PEERSYNC_CONNECTION_SETTINGS(PEERSYNC_READ)
#undef PEERSYNC_READ
}

std::optional<policy::Hours> hours_in(const pg::Row& row) {
    if (row.value("allowed_hours_start").is_null) {
        return std::nullopt;
    }
    return policy::Hours{.start = row.get<std::int32_t>("allowed_hours_start"),
                         .end = row.get<std::int32_t>("allowed_hours_end")};
}

std::optional<wire::SiteUrl> site_url_in(const pg::Row& row) {
    const auto text = row.get<Text>("site_url");
    if (!text) {
        return std::nullopt;
    }
    if (wire::PlainServer::resembles(*text)) {
        const auto run_as = row.get<std::optional<Oid>>("run_as_id");
        return url_of({.uri = *text, .is_superusers = run_as && pg::call(superuser_arg, *run_as)});
    }
    wire::SiteUrl url = wire::SiteUrl::parse(*text);
    url.pin = row.get<Text>("pin");
    return url;
}

Connection connection_in(const pg::Row& row) {
    Connection connection;
    read_settings(row, connection);
    connection.id = row.get<std::int64_t>("id");
    connection.uuid = row.get<std::string>("uuid");
    connection.revision = row.get<std::string>("revision");
    connection.direction = keyword_in<policy::Direction>(row, "direction");
    connection.site_url = site_url_in(row);
    connection.verifier = row.get<std::string>("verifier");
    connection.credential = row.get<Text>("credential").value_or("");
    connection.mask_key = row.get<std::string>("mask_key");
    connection.run_as_name = row.get<Text>("run_as_name");
    connection.run_as = row.get<std::optional<Oid>>("run_as_id");
    connection.requests_paid_until = row.get<pg::Timestamp>("requests_paid_until");
    connection.previews_paid_until = row.get<pg::Timestamp>("previews_paid_until");
    connection.last_address = row.get<Text>("last_address");

    policy::Policy& policy = connection.policy;
    policy.connection_name = connection.name;
    policy.status = keyword_in<policy::Status>(row, "status");
    policy.expired_for = reason_with_code(row.get<Text>("expired_reason").value_or(""));
    policy.downloads.used = row.get<std::int64_t>("downloads_used");
    policy.records.used = row.get<std::int64_t>("records_downloaded");
    policy.hours = hours_in(row);
    return connection;
}

std::optional<Connection> first_of(const pg::Rows& rows) {
    return rows.empty() ? std::nullopt : std::optional{connection_in(rows.front())};
}

template <class... Args>
std::vector<Connection> all_where(std::string_view condition, const Args&... args) {
    std::vector<Connection> connections;
    for (const pg::Row& row : owner_query(select_where(condition), args...)) {
        connections.push_back(connection_in(row));
    }
    return connections;
}

/// The hex digits of a uuid, in any of the ways that PostgreSQL lets one be written.
std::optional<std::string> uuid_digits(std::string_view text) {
    constexpr std::size_t digit_count = 32;
    std::string digits = lowered(text);
    std::erase_if(digits, [](char c) { return c == '-' || c == '{' || c == '}'; });
    const bool is_uuid =
        digits.size() == digit_count && digits.find_first_not_of("0123456789abcdef") == std::string::npos;
    return is_uuid ? std::optional{digits} : std::nullopt;
}

bool is_number(std::string_view text) {
    text.remove_prefix(text.starts_with('-') || text.starts_with('+') ? 1 : 0);
    return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

Error no_such_connection(std::string_view text) {
    // An invite or a token in the place of a name must not get into the message.
    constexpr std::size_t max_bytes = 40;
    if (wire::PlainServer::resembles(text)) {
        return Error{Reason::connection_not_found, "a server's address is not the name of a connection"}
            .with_hint("Make a connection first, with sync_connect('prod', 'postgresql://...').");
    }
    return Error{Reason::connection_not_found, "connection \"{}\" does not exist",
                 text.size() > max_bytes ? printable(text, max_bytes / 2) : printable(text)}
        .with_hint("The view sync_connections lists them. Make one with sync_connect() or "
                   "sync_create_connection().");
}

} // namespace

policy::Moment Connection::now() const {
    const pg::Timestamp time = pg::now();
    const pg_time_t seconds = std::chrono::floor<std::chrono::seconds>(time).time_since_epoch().count();
    const pg_tz* zone = pg::call(pg_tzset, policy.time_zone.c_str());
    if (zone == nullptr) {
        throw Error{Reason::invalid_argument,
                    R"(time zone "{}" of connection "{}" is not known on this server)", policy.time_zone,
                    name}
            .with_hint("Set another time_zone with sync_update_connection().");
    }
    return {.time = time, .utc_offset = std::chrono::seconds{pg_localtime(&seconds, zone)->tm_gmtoff}};
}

bool Connection::accepts_password(const std::optional<std::string>& given) const {
    if (!download_password || !given) {
        return !download_password;
    }
    return direction == policy::Direction::sender ? policy::password_matches(*download_password, *given)
                                                  : policy::same_secret(*download_password, *given);
}

Oid Connection::exporting_role() const {
    if (!run_as) {
        throw Error{Reason::permission_denied, "the role that connection \"{}\" runs as does not exist", name}
            .with_hint("A superuser of the sender can set another run_as with sync_update_connection().");
    }
    return *run_as;
}

std::optional<Connection> find_connection(std::string_view text) {
    text = trimmed(text);
    if (const std::optional<std::string> uuid = uuid_digits(text)) {
        return first_of(owner_query(select_where("uuid = $1::uuid"), *uuid));
    }
    return first_of(
        owner_query(select_where(is_number(text) ? "id = $1::numeric" : "lower(name) = lower($1)"), text));
}

Connection connection_named(std::string_view text) {
    if (std::optional<Connection> connection = find_connection(text)) {
        return std::move(*connection);
    }
    throw no_such_connection(text);
}

std::optional<Connection> latest_connection(std::int64_t id) {
    return first_of(owner_query_latest(select_where("id = $1"), id));
}

std::optional<Connection> sender_with_credential(std::string_view credential) {
    // The time that this search takes can only give away a part of the verifier, which opens nothing.
    return first_of(
        owner_query(select_where("direction = 'sender' AND verifier = $1"), policy::verifier_of(credential)));
}

std::vector<std::int64_t> ids_with_credential(std::string_view credential) {
    std::vector<std::int64_t> ids;
    for (const pg::Row& row : owner_query("SELECT id FROM peersync.connection WHERE verifier = $1",
                                          policy::verifier_of(credential))) {
        ids.push_back(row.get<std::int64_t>());
    }
    return ids;
}

std::vector<Connection> receivers_with_verifier(const std::string& verifier) {
    return all_where("direction = 'receiver' AND verifier = $1", verifier);
}

bool is_unchanged(const Connection& connection) {
    static pg::KeptQuery revision{
        "SELECT c.xmin FROM peersync.connection AS c, peersync.activation WHERE id = $1 AND database = $2"};
    const pg::AsExtensionOwner owner;
    const pg::Rows rows = revision.latest({pg::to_value(connection.id), pg::to_value(MyDatabaseId)});
    return !rows.empty() && rows.front().get<std::string>() == connection.revision;
}

std::vector<Connection> connections_that_hide() {
    const pg::Rows rows =
        owner_query_latest(select_where("excluded_tables <> '{}' OR row_filters <> '{}' OR masks <> '{}'"));
    std::vector<Connection> connections;
    std::ranges::transform(rows, std::back_inserter(connections), connection_in);
    return connections;
}

std::vector<Connection> connections_that_can_expire() {
    return all_where("status = 'active' AND num_nonnulls(expires_at, max_downloads, max_records_total) > 0");
}

Connection locked_for_change(const Connection& connection) {
    owner_query("SELECT FROM peersync.connection WHERE id = $1 FOR NO KEY UPDATE", connection.id);
    if (std::optional<Connection> locked = latest_connection(connection.id)) {
        return std::move(*locked);
    }
    throw no_such_connection(connection.name);
}

std::string checked_connection_name(std::string_view typed) {
    constexpr std::size_t max_bytes = 255;
    const std::string_view name = trimmed(typed);
    if (name.empty() || name.size() > max_bytes || printable(name) != name) {
        throw Error{Reason::invalid_argument, "a connection's name must be one line of 1 to {} bytes",
                    max_bytes}
            .with_hint("Name it after the peer, such as 'staging'.");
    }
    if (wire::Invite::resembles(name)) {
        throw Error{Reason::invalid_argument, "an invite cannot be a connection's name"}.with_hint(
            "The name comes first: sync_connect('prod', '<the invite>').");
    }
    if (wire::PlainServer::resembles(name)) {
        throw Error{Reason::invalid_argument, "a server's address cannot be a connection's name"}.with_hint(
            "The name comes first: sync_connect('prod', 'postgresql://...').");
    }
    if (is_number(name) || uuid_digits(name)) {
        throw Error{Reason::invalid_argument, "connection name \"{}\" reads as a number or a uuid", name}
            .with_detail("Those stand for a connection's id and uuid.")
            .with_hint("Add a word, as in 'site {}'.", name);
    }
    return std::string{name};
}

void require_direction(const Connection& connection, policy::Direction direction) {
    if (connection.direction != direction) {
        throw Error{Reason::wrong_direction, "\"{}\" is a {} connection, and this needs a {} connection",
                    connection.name, keyword_of(connection.direction), keyword_of(direction)}
            .with_hint(
                "A sender connection, from sync_create_connection(), lets a peer pull from here. A receiver "
                "connection, from sync_connect(), pulls from a peer.");
    }
}

} // namespace peersync::store
