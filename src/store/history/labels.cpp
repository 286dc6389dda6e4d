#include "store/history/labels.hpp"

#include "store/site/audit.hpp"
#include "store/site/own_tables.hpp"

namespace peersync::store {
namespace {

constexpr std::size_t longest_label = 63;

} // namespace

std::optional<std::string> label_in(const pg::Arguments& call) {
    const std::string label = lowered(trimmed(call.get<std::optional<std::string>>("label").value_or("")));
    if (character_count(label) > longest_label || printable(label) != label) {
        throw Error{Reason::invalid_argument, "a label must be one line of at most {} characters",
                    longest_label}
            .with_hint("An example: label => 'nightly'.");
    }
    return label.empty() ? std::nullopt : std::optional{label};
}

void refuse_reserved_label(const std::optional<std::string>& label) {
    if (label == "auto_sync") {
        throw Error{Reason::invalid_argument, "the label auto_sync belongs to auto-sync"}.with_hint(
            "Choose another. Auto-sync follows auto_sync_enabled and auto_sync_interval_minutes.");
    }
}

void expect_label(const Connection& connection, const std::optional<std::string>& label,
                  const pg::Value& due_every) {
    require_direction(connection, policy::Direction::receiver);
    refuse_reserved_label(label);
    if (!due_every.is_null && (due_every.as<pg::Duration>() <= pg::Duration{} ||
                               due_every.as<pg::Duration>() > std::chrono::years{100})) {
        throw Error{Reason::invalid_argument, "due_every must be above zero, and at most 100 years"}
            .with_hint("An example: due_every => '1 day'.");
    }
    owner_query("INSERT INTO peersync.label (connection_id, label, due_every) VALUES ($1, $2, $3)"
                " ON CONFLICT (connection_id, label) DO UPDATE"
                " SET due_every = excluded.due_every,"
                " set_at = CASE WHEN label.due_every IS NULL THEN excluded.set_at ELSE label.set_at END",
                connection.id, label.value_or(""), due_every);
    audit({.action = "label_expected",
           .connection = &connection,
           .details = wire::Json::object(
               {{"label", label}, {"due_every", due_every.as<std::optional<std::string>>()}})});
}

void retire_label(const Connection& connection, const std::optional<std::string>& label) {
    require_direction(connection, policy::Direction::receiver);
    refuse_reserved_label(label);
    if (owner_query("SELECT FROM peersync.label_in_use WHERE connection_id = $1 AND label = $2",
                    connection.id, label.value_or(""))
            .empty()) {
        throw Error{Reason::invalid_argument, R"(connection "{}" has no label "{}")", connection.name,
                    label.value_or("")}
            .with_hint("sync_health lists the labels. NULL stands for the pulls without one.");
    }
    owner_query("INSERT INTO peersync.label (connection_id, label, retired_at)"
                " VALUES ($1, $2, clock_timestamp()) ON CONFLICT (connection_id, label) DO UPDATE"
                " SET due_every = NULL, retired_at = excluded.retired_at",
                connection.id, label.value_or(""));
    audit({.action = "label_retired",
           .connection = &connection,
           .details = wire::Json::object({{"label", label}})});
}

} // namespace peersync::store
