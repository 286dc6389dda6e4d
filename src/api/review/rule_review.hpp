// This unit checks the rules that a sender connection has just been given against the tables there are. It
// runs in the transaction that sets them, so no rule is ever committed without its bindings.
#pragma once

#include "store/lifecycle/connection_settings.hpp"

namespace peersync::api {

/// Binds the rules to what they hide, warns of entries that match nothing, refuses filters and masks that do
/// not fit, and says how much `*` opens. `former_mode` is the earlier new_columns, which a new connection
/// lacks.
void review_table_rules(const store::Connection& connection, const store::SettingChanges& changes,
                        std::optional<policy::NewColumns> former_mode = {});

} // namespace peersync::api
