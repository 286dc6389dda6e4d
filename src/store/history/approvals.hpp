// This unit keeps the requests that wait for the sender's admin. A request is a pull in the history, which
// the peer finds again by its fingerprint, and an approval lets that pull run once.
#pragma once

#include "store/history/history.hpp"

namespace peersync::store {

struct OpenRequest {
    std::string pull_uuid;
    /// The request's first transfer. The admin can decide by naming any of its transfers.
    std::string transfer_uuid;
    /// `pending_approval`, `approved`, or `denied` while the peer has not been told.
    TransferStatus status = TransferStatus::pending_approval;
    wire::Json filters;
    std::optional<std::string> denial_reason;
};

// A peer's request calls the next four functions. All but find_open_request() need with_usage_locked().

std::optional<OpenRequest> find_open_request(const Connection& connection, const std::string& fingerprint);

/// Records `request` and notifies the admin. Throws `too_many_pending`.
void open_request(const Connection& connection, const PullEntry& request);

/// Turns the approved request that has this pull's uuid into the running pull. Returns false if the request
/// is not approved any more.
bool use_approval(const PullEntry& pull);

/// Once a denied request is closed, asking again makes a new request.
void close_denied_request(const std::string& pull_uuid);

// An admin's statement calls the remaining functions.

/// Approves or denies the whole request that `uuid` names or is a transfer of. Returns the pull's uuid.
std::string decide_request(const std::string& uuid, TransferStatus decision,
                           const std::optional<std::string>& reason);

void cancel_open_requests(const Connection& connection, std::string_view why);

} // namespace peersync::store
