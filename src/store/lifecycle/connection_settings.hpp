// This unit checks and stores the changes that users make to a connection's settings. A value is stored only
// after its check in PEERSYNC_CONNECTION_SETTINGS has accepted it.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::store {

struct SettingChanges {
    /// The new values by setting, as the user gave them. No value is NULL.
    std::map<std::string, pg::Value> values;
    /// The settings that go back to their default.
    std::vector<std::string> reset;
};

/// `name` and `site_url` count as settings too.
bool is_setting(std::string_view name);

struct ChangedConnection {
    Connection connection;
    /// `{"setting": {"from": ..., "to": ...}}` for the audit trail, with no secret.
    wire::Json differences;
};

/// Checks the values and stores them in a connection that is locked.
ChangedConnection change_settings(const Connection& connection, const SettingChanges& changes);

} // namespace peersync::store
