// Requests that wait for the sender's admin. A request is a pull in the history, found again by its
// fingerprint.
#pragma once

#include "store/history/history.hpp"

namespace peersync::store {

struct OpenRequest {
    std::string pull_uuid;
    /// The first of its transfers. The admin can name any of them.
    std::string transfer_uuid;
    /// `pending_approval`, `approved`, or `denied` while the peer has not been told.
    TransferStatus status = TransferStatus::pending_approval;
    wire::Json filters;
    std::optional<std::string> denial_reason;
};

// The peer's side. All but the first need the connection's usage to be locked.

std::optional<OpenRequest> find_open_request(const Connection& connection, const std::string& fingerprint);

/// Records `request` and notifies the admin. Throws `too_many_pending`.
void open_request(const Connection& connection, const PullEntry& request);

/// Turns the approved request that has this pull's uuid into the running pull. False if it is not approved
/// any more.
bool use_approval(const PullEntry& pull);

/// After this, asking again makes a new request.
void close_denied_request(const std::string& pull_uuid);

// The admin's side.

/// Approves or denies the whole request that `uuid` names or is a transfer of. Returns the pull's uuid.
std::string decide_request(const std::string& uuid, TransferStatus decision,
                           const std::optional<std::string>& reason);

void cancel_open_requests(const Connection& connection, std::string_view why);

} // namespace peersync::store
