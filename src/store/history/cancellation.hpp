#pragma once

#include <string>

namespace peersync::store {

/// Stops the pull that `uuid` names or is a transfer of, or withdraws it if it is a request that waits here.
/// False if it was over. An admin may stop any pull, and others the ones that they run.
bool cancel_transfer(const std::string& uuid);

} // namespace peersync::store
