#pragma once

#include "store/site/connections.hpp"

namespace peersync::api {

/// Has the peer at a new sender connection's site_url make the matching receiver connection. Returns its
/// status there. If that fails it warns, and returns "failed: " and the cause.
std::string register_with_peer(const store::Connection& connection, const std::string& token,
                               const std::optional<std::string>& password);

constexpr std::string_view registration_failed = "failed: ";

} // namespace peersync::api
