#include "store/lifecycle/connection_settings.hpp"

#include "pg/core/report.hpp"
#include "pg/server/shared_state.hpp"
#include "policy/secret.hpp"
#include "store/lifecycle/lifecycle.hpp"
#include "store/site/access.hpp"
#include "store/site/own_tables.hpp"
#include "store/site/server_address.hpp"
#include "store/site/slice_settings.hpp"

#include <algorithm>
#include <limits>

namespace peersync::store {
namespace {

using policy::Direction;
using wire::Json;

struct Given {
    std::string_view name;
    const pg::Value& value;
    const Connection& connection;
};

pg::Value as_given(const Given& given) {
    return given.value;
}

pg::Value expiry(const Given& given) {
    if (given.value.as<pg::Timestamp>() <= pg::now()) {
        pg::report(pg::Level::warning, "expires_at has passed already, so the connection cannot be used");
    }
    return given.value;
}

template <std::int64_t Least, std::int64_t Most = std::numeric_limits<std::int64_t>::max()>
pg::Value number(const Given& given) {
    if (const auto value = given.value.as<std::int64_t>(); value < Least || value > Most) {
        const bool is_bounded = Most != std::numeric_limits<std::int64_t>::max();
        throw Error{Reason::invalid_argument, "{} cannot be {}", given.name, value}.with_hint(
            "Use {}, or reset => '{{{}}}' in sync_update_connection() for the default.",
            is_bounded ? fmt::format("{} to {}", Least, Most) : fmt::format("{} or more", Least), given.name);
    }
    return given.value;
}

template <Keyword Enum>
pg::Value keyword(const Given& given) {
    return pg::to_value(keyword_of(parse_keyword<Enum>(given.value.as<std::string>(), given.name)));
}

/// Dropping a NULL could leave a list empty, which may mean the opposite of what was meant.
pg::Value list(const Given& given) {
    if (owner_value<bool>("SELECT EXISTS (SELECT FROM unnest($1) AS entry WHERE entry IS NULL)",
                          given.value)) {
        throw Error{Reason::invalid_argument, "{} must not hold a null", given.name}.with_hint(
            "Leave that entry out.");
    }
    return given.value;
}

pg::Value table_list(const Given& given) {
    std::vector<std::string> entries;
    for (const auto& pattern : policy::parse_table_patterns(list(given).as<std::vector<std::string>>())) {
        if (std::ranges::count(entries, pattern.text) == 0) {
            entries.push_back(pattern.text);
        }
    }
    if (entries.empty() && !given.value.as<std::vector<std::string>>().empty()) {
        throw Error{Reason::invalid_argument, "{} has only blank entries", given.name}.with_hint(
            "Use '{{}}' for no table.");
    }
    return pg::to_value(entries);
}

pg::Value connection_name(const Given& given) {
    const std::string name = checked_connection_name(given.value.as<std::string>());
    require_free_name(name, given.connection.id);
    return pg::to_value(name);
}

pg::Value server_address(const Given& given) {
    const auto typed = given.value.as<std::string>();
    if (!wire::PlainServer::resembles(typed)) {
        throw Error{Reason::invalid_argument, R"(connection "{}" leads to a plain PostgreSQL server)",
                    given.connection.name}
            .with_hint("Give a postgresql:// address. To pull from a site, make another connection.");
    }
    const ServerAddress address = ServerAddress::parse(typed);
    if (address.password) {
        owner_query("UPDATE peersync.connection SET download_password = $2 WHERE id = $1",
                    given.connection.id, address.password);
    }
    return pg::to_value(address.uri());
}

pg::Value site_url(const Given& given) {
    const std::optional<wire::SiteUrl>& old = given.connection.site_url;
    if (old && old->server) {
        return server_address(given);
    }
    const wire::SiteUrl url = wire::SiteUrl::parse(given.value.as<std::string>());
    if (url.pin || !old || old->authority() != url.authority()) {
        owner_query("UPDATE peersync.connection SET pin = $2 WHERE id = $1", given.connection.id, url.pin);
        if (url.tls && !url.pin && old && old->pin) {
            pg::report(pg::Level::notice, "the pin of the old address no longer applies", {},
                       fmt::format("If the new address has the same self-signed certificate, as a standby "
                                   "does, set site_url => '{}#pin={}'.",
                                   url.text(), *old->pin));
        }
    }
    return pg::to_value(url.text());
}

pg::Value password(const Given& given) {
    const auto text = given.value.as<std::string>();
    if (text.empty()) {
        throw Error{Reason::invalid_argument, "{} must not be empty", given.name}.with_hint(
            "To have none, use reset => '{{{}}}' in sync_update_connection().", given.name);
    }
    return pg::to_value(given.connection.direction == Direction::sender ? policy::hash_password(text) : text);
}

/// Accepts only real zones' names, since PostgreSQL takes a misspelt name with a digit for a POSIX rule.
pg::Value time_zone(const Given& given) {
    const auto typed = given.value.as<std::string>();
    const pg::Rows found = owner_query(
        "SELECT name FROM pg_timezone_names WHERE lower(name COLLATE \"C\") = $1", lowered(trimmed(typed)));
    if (found.empty()) {
        throw Error{Reason::invalid_argument, "unknown time zone \"{}\"", printable(typed)}.with_hint(
            "Use a name from pg_timezone_names, such as Europe/Berlin.");
    }
    return found.front().value("name");
}

pg::Value reference_to(Oid role) {
    return owner_query("SELECT peersync.reference_to($1) AS reference", role).at(0).value("reference");
}

pg::Value role(const Given& given) {
    const Oid id = role_named(given.value.as<std::string>());
    require_membership(id);
    return reference_to(id);
}

pg::Value object(const Given& given) {
    if (owner_value<std::string>("SELECT jsonb_typeof($1)", given.value) != "object") {
        throw Error{Reason::invalid_argument, "{} must be a JSON object", given.name}.with_hint(
            R"(Write it as '{{"key": "value"}}'.)");
    }
    return given.value;
}

pg::Value row_filters(const Given& given) {
    return pg::to_value(checked_row_filters(object(given)));
}

pg::Value masks(const Given& given) {
    return pg::to_value(checked_masks(object(given)));
}

pg::Value references(const Given& given) {
    return pg::to_value(checked_references(given.value));
}

enum class For { senders, both };

struct Setting {
    std::string_view name;
    For directions;
    /// Checks a value, and returns what to store.
    pg::Value (*accept)(const Given&);
};

#define PEERSYNC_SETTING(name, member, directions, ...) Setting{#name, For::directions, __VA_ARGS__},
constexpr std::array settings{PEERSYNC_CONNECTION_SETTINGS(PEERSYNC_SETTING)};
#undef PEERSYNC_SETTING

pg::Value accepted(const Given& given) {
    const Setting& setting = *std::ranges::find(settings, given.name, &Setting::name);
    if (setting.directions == For::senders && given.connection.direction != Direction::sender) {
        throw Error{Reason::wrong_direction, "{} does not apply to receiver connection \"{}\"", given.name,
                    given.connection.name}
            .with_hint("Set it on the sender, in the connection that this one pulls from.");
    }
    return setting.accept(given);
}

void require_resettable(const std::string& name, const Connection& connection,
                        const SettingChanges& changes) {
    std::vector<std::string> resettable;
    for (const Setting& setting : settings) {
        if (setting.name != "name" &&
            (setting.name != "site_url" || connection.direction == Direction::sender)) {
            resettable.emplace_back(setting.name);
        }
    }
    if (std::ranges::count(resettable, name) == 0) {
        throw Error{Reason::invalid_argument, "cannot reset \"{}\"", printable(name)}.with_hint(
            "Use any of: {}.", joined(resettable));
    }
    if (changes.values.contains(name)) {
        throw Error{Reason::invalid_argument, "{} is both set and reset", name}.with_hint(
            "Do one or the other.");
    }
}

void store_changes(const Connection& connection, const SettingChanges& changes) {
    std::vector<pg::Value> parameters{pg::to_value(connection.id)};
    std::map<std::string, std::string> assignments;
    const auto assign = [&](const std::string& name, const pg::Value& value) {
        parameters.push_back(value);
        assignments[name] = fmt::format("${}", parameters.size());
    };
    for (const auto& [name, value] : changes.values) {
        assign(name, accepted({.name = name, .value = value, .connection = connection}));
    }
    for (const std::string& typed : changes.reset) {
        const std::string name = lowered(trimmed(typed));
        require_resettable(name, connection, changes);
        assignments[name] = "DEFAULT";
        if (name == "run_as") {
            assign(name, reference_to(GetUserId()));
        }
    }
    std::string sql = "UPDATE peersync.connection SET updated_at = now()";
    for (const auto& [name, value] : assignments) {
        sql += fmt::format(", {} = {}", name, value);
    }
    const pg::AsExtensionOwner owner;
    pg::query_with(sql + " WHERE id = $1", parameters);
}

void require_whole_hours(const Connection& connection) {
    if (owner_value<bool>(
            "SELECT num_nulls(allowed_hours_start, allowed_hours_end) = 1"
            " OR (allowed_hours_start = allowed_hours_end) IS TRUE FROM peersync.connection WHERE id = $1",
            connection.id)) {
        throw Error{Reason::invalid_argument,
                    "allowed_hours_start and allowed_hours_end must be two different hours"}
            .with_hint("2 and 5 mean 02:00 up to 05:00. For any hour, reset both.");
    }
}

/// A connection that its sender registered has no run_as until a role turns auto-sync on.
void prepare_auto_sync(const Connection& connection) {
    const pg::Row state = owner_query("SELECT auto_sync_enabled, auto_sync_tables = '{}' AS lacks_tables"
                                      " FROM peersync.connection WHERE id = $1",
                                      connection.id)
                              .at(0);
    if (!state.get<bool>("auto_sync_enabled")) {
        return;
    }
    if (connection.direction == Direction::sender) {
        throw Error{Reason::wrong_direction, "sender connection \"{}\" cannot auto-sync", connection.name}
            .with_hint("Turn it on at the receiver, in the connection that pulls from this one.");
    }
    if (state.get<bool>("lacks_tables")) {
        throw Error{Reason::invalid_argument, "auto-sync needs auto_sync_tables"}.with_hint(
            "Name the tables to pull, or '{{*}}' for all.");
    }
    owner_query(
        "UPDATE peersync.connection SET run_as = peersync.reference_to($2) WHERE id = $1 AND run_as IS NULL",
        connection.id, GetUserId());
}

/// The user's metadata goes as text, since its numbers may be wider than a Json's.
Json visible_settings(const Connection& connection) {
    return owner_value<Json>(
        fmt::format("SELECT to_jsonb(c) || jsonb_build_object('metadata', metadata::text)"
                    " FROM {} AS c WHERE id = $1",
                    public_schema() + ".sync_connections"),
        connection.id);
}

Json differences(const Json& before, const Json& after) {
    Json result = Json::object();
    for (const auto& [name, value] : after.members()) {
        if (is_setting(name) && before[name].dump() != value.dump()) {
            result.set(name, Json::object({{"from", before[name]}, {"to", value}}));
        }
    }
    return result;
}

} // namespace

bool is_setting(std::string_view name) {
    return std::ranges::count(settings, name, &Setting::name) > 0;
}

ChangedConnection change_settings(const Connection& connection, const SettingChanges& changes) {
    const Json before = visible_settings(connection);
    store_changes(connection, changes);
    require_whole_hours(connection);
    prepare_auto_sync(connection);
    ChangedConnection changed{.connection = latest_connection(connection.id).value(),
                              .differences = differences(before, visible_settings(connection))};
    if (changed.connection.download_password != connection.download_password) {
        changed.differences.set("download_password",
                                changed.connection.download_password ? "set" : "removed");
    }
    if (const auto& url = changed.connection.site_url;
        url && connection.site_url && url->pin != connection.site_url->pin) {
        changed.differences.set("pin", Json::object({{"from", connection.site_url->pin}, {"to", url->pin}}));
    }
    if (const auto& url = changed.connection.site_url; url && url->server) {
        require_allowed(*url->server);
    }
    update_mask_privileges();
    pg::request_maintenance_at_commit();
    return changed;
}

} // namespace peersync::store
