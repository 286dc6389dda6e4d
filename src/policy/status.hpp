// A connection's status changes only by these steps:
//
//     pending -> active <-> suspended        any of them -> revoked, which is final
//                active <-> expired
#pragma once

#include "base/keyword.hpp"

namespace peersync::policy {

/// A sender connection lets a peer pull from here; a receiver connection lets this database pull.
enum class Direction { sender, receiver };

constexpr auto keywords(Direction /*unused*/) {
    return std::array{"sender", "receiver"};
}

enum class Status { pending, active, suspended, revoked, expired };

constexpr auto keywords(Status /*unused*/) {
    return std::array{"pending", "active", "suspended", "revoked", "expired"};
}

enum class Step { approve, suspend, reactivate, revoke, expire };

constexpr auto keywords(Step /*unused*/) {
    return std::array{"approve", "suspend", "reactivate", "revoke", "expire"};
}

/// Returns the status that a step leads to. Throws `illegal_status_change` if the step cannot be taken from
/// `status`.
Status status_after(Step step, Status status, std::string_view connection_name);

/// Returns a sentence that tells the user what to do about a connection in this status.
std::string_view advice_for(Status status);

} // namespace peersync::policy
