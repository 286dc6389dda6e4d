// These functions hold back a request until the sender's admin has approved it. An approved request runs with
// the filters that the admin saw, not with those of the repeated request.
#pragma once

#include "send/gate/gate.hpp"
#include "store/history/history.hpp"

namespace peersync::send {

/// Returns a digest that is the same for two requests if one approval covers both.
std::string fingerprint_of(const wire::RowsRequest& request);

/// Returns the history's entry for a request, with one transfer for each table.
store::PullEntry entry_for(const Gate& gate, const wire::RowsRequest& request);

/// Returns the uuid of the pull that the admin has approved for this request, and puts the approved filters
/// into `request`. Without an approval it files the request, unless it is filed already, and throws
/// `approval_required` or `approval_denied`.
std::string obtain_approval(Gate& gate, wire::RowsRequest& request);

} // namespace peersync::send
