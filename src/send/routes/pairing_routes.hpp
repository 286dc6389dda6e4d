// These functions serve the routes of wire/common/pairing.hpp, which make, find, change and delete a
// connection. None of them lets a row of a user's table leave.
#pragma once

#include "send/gate/exchange.hpp"

namespace peersync::send {

void serve_registration(Exchange& exchange);
/// Tells a receiver the status of its connection here, and if it asks, the quota that it has left.
void serve_status_inquiry(Exchange& exchange);
void serve_verification(Exchange& exchange);
void serve_status_update(Exchange& exchange);
void serve_deletion(Exchange& exchange);
void serve_redemption(Exchange& exchange);

/// Uses a code up, and activates its connection for `credential`. Throws `invalid_code`.
store::Connection redeem(std::string_view typed_code, std::string_view credential,
                         const std::string& address);

} // namespace peersync::send
