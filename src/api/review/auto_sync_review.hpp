// This unit checks auto_sync_options when an admin sets them, as sync_pull_async() checks its arguments. So a
// typing error is not first met at night.
#pragma once

#include "store/site/connections.hpp"

namespace peersync::api {

/// Throws `invalid_argument`, or `wrong_direction` for a sender connection that has options.
void review_auto_sync_options(const store::Connection& connection);

} // namespace peersync::api
