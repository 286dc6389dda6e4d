// This unit stops pulls for sync_cancel(). An admin may stop any pull, and other roles only the pulls that
// they run.
#pragma once

#include <string>

namespace peersync::store {

/// Stops the pull that `uuid` names or is a transfer of, or withdraws it if it is a request that waits here.
/// Returns false if the pull had ended already.
bool cancel_transfer(const std::string& uuid);

} // namespace peersync::store
